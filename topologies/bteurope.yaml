# Fourteen chains between cities on BT's European backbone: what `nfvplace deploy` runs by default.
#
# The graph is the Internet Topology Zoo's BtEurope (Knight et al., 2011; CC BY 4.0), through topohub.
# That copy has 22 of its 24 nodes: New York and Washington have no coordinates and are left out.
# Link delays follow from distance. The servers, speeds, prices and chains are made up.
format: 1
model: physical
bandwidth_price: 2

network:
  topohub: topozoo/BtEurope
  node_defaults: {cpu: 24, memory: 256 GB, storage: 10 TB, rate: 40000 pps, cost: 1000}
  link_defaults: {bandwidth: 1 Gbit/s}
  nodes:
    # Satellite earth stations, which only forward.
    Goonhilly: {cpu: 0}
    Madley: {cpu: 0}

vnf_types:
  firewall: {cpu: 4, memory: 16 GB, storage: 90 GB, rate: 12000 pps, cost: 2000}
  ids: {cpu: 7, memory: 24 GB, storage: 90 GB, rate: 8000 pps, cost: 2200}
  nat: {cpu: 2, memory: 8 GB, storage: 20 GB, rate: 14000 pps, cost: 1200}
  vpn: {cpu: 6, memory: 16 GB, storage: 40 GB, rate: 7000 pps, cost: 1800}
  balancer: {cpu: 3, memory: 8 GB, storage: 20 GB, rate: 12000 pps, cost: 1500}
  proxy: {cpu: 5, memory: 32 GB, storage: 500 GB, rate: 6000 pps, cost: 1600}

# The network has two nodes labelled London; their ids tell them apart.
chains:
  trading: {vnfs: [firewall, nat], rate: 2000 pps, max_delay: 7 ms, revenue: 9000, source: London#17, target: Frankfurt}
  payments: {vnfs: [firewall, ids, vpn], rate: 900 pps, max_delay: 12 ms, revenue: 7500, source: Paris, target: Frankfurt}
  banking: {vnfs: [vpn, firewall, ids], rate: 1100 pps, max_delay: 13 ms, revenue: 7000, source: Zurich, target: London#17}
  web: {vnfs: [firewall, ids, balancer], rate: 2500 pps, max_delay: 12 ms, revenue: 8000, source: Dublin, target: Amsterdam}
  video: {vnfs: [firewall, proxy], rate: 2400 pps, max_delay: 20 ms, revenue: 6000, source: Amsterdam, target: Madrid}
  gaming: {vnfs: [nat, balancer], rate: 1600 pps, max_delay: 14 ms, revenue: 5000, source: Stockholm, target: Frankfurt}
  voice: {vnfs: [nat, firewall], rate: 800 pps, max_delay: 15 ms, revenue: 4000, source: Milan, target: Paris}
  mobile: {vnfs: [nat, firewall, proxy], rate: 1400 pps, max_delay: 25 ms, revenue: 5500, source: Barcelona, target: Brussels}
  office: {vnfs: [vpn, firewall, ids, proxy], rate: 700 pps, max_delay: 18 ms, revenue: 6000, source: Munich, target: London#16}
  factory: {vnfs: [vpn, ids], rate: 600 pps, max_delay: 14 ms, revenue: 4500, source: Prague, target: Dusseldorf}
  shop: {vnfs: [firewall, ids, balancer, proxy], rate: 1200 pps, max_delay: 16 ms, revenue: 6500, source: Vienna, target: Amsterdam}
  health: {vnfs: [vpn, firewall, ids], rate: 500 pps, max_delay: 24 ms, revenue: 5000, source: Copenhagen, target: Dublin}
  backup: {vnfs: [vpn, nat], rate: 1700 pps, max_delay: 35 ms, revenue: 3500, source: Helsinki, target: Budapest}
  sensors: {vnfs: [nat, firewall, balancer], rate: 600 pps, max_delay: 18 ms, revenue: 3000, source: Gothenburg, target: Munich}
