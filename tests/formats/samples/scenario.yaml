# Every kind of key, and names that are not ASCII.
format: 1
model: physical
margin: 5%
packet_size: 1000 B
bandwidth_price: 2
network:
  node_defaults: {cpu: 24, memory: 256 GB, storage: 10 TB, rate: 40000 pps, cost: 1000}
  link_defaults: {bandwidth: 1 Gbit/s}
  nodes:
    london: {cpu: 16}
    paris: {}
    Zürich: {cpu: 0}
  links:
    - {between: [london, paris], delay: 2 ms}
    - {between: [paris, Zürich], delay: 2450 µs, bandwidth: 2.5 Gbit/s}
vnf_types:
  firewall: {cpu: 4, memory: 16 GB, storage: 90 GB, rate: 80 Mbit/s, cost: 2000, max_instances: 2}
  ids: {cpu: 7, memory: 24 GB, storage: 90 GB, rate: 8000 pps, cost: 2200, service: constant}
  probe: {rate: 5000 pps, command: probe --name 'two words'}
chains:
  web: {vnfs: [firewall, ids], rate: 2000 pps, max_delay: 5 ms, revenue: 9000, source: london, target: paris}
  café:
    vnfs: [ids, firewall]
    rate: 500 pps
    max_delay: 1.5 ms
    revenue: 1200.5
    source: Zürich
    bandwidth: [600 pps, 400 pps]
    arrivals: {kind: bursty, on: 10 ms, off: 30 ms}
