Creator "nfvplace tests"
graph [
  label "Triangle"
  node [ id 0 label "Paris" Longitude 2.3488 Latitude 48.85341 ]
  node [ id 1 label " Z&#252;rich" Longitude 8.55 Latitude 47.36667 ]
  node [
    id 2
    label "Milan"
    Longitude 9.18951
    Latitude 45.46427
    graphics [ x 10.0 y 20.0 ]
  ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 LinkSpeedRaw 1000000000.0 ]
  edge [ source 2 target 0 LinkSpeedRaw 1000000000.0 ]
]
