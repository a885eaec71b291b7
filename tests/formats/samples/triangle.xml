<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Paris"><coordinates><x>2.3488</x><y>48.85341</y></coordinates></node>
   <node id="Zürich"><coordinates><x>8.55</x><y>47.36667</y></coordinates></node>
   <node id="Milan"><coordinates><x>9.18951</x><y>45.46427</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>Paris</source><target>Zürich</target>
    <preInstalledModule><capacity>2500.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L2">
    <source>Zürich</source><target>Milan</target>
    <additionalModules>
     <addModule><capacity>155.0</capacity><cost>10.0</cost></addModule>
     <addModule><capacity>1000.0</capacity><cost>40.0</cost></addModule>
    </additionalModules>
   </link>
   <link id="L3">
    <source>Milan</source><target>Paris</target>
    <preInstalledModule><capacity>1000.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Paris</source><target>Milan</target><demandValue>20.0</demandValue></demand>
 </demands>
</network>
