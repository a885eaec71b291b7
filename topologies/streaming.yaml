# Limits on percentiles and loss, and video that comes in bursts, on five European cities.
#
# With `model: physical` in place of `general`, the plan ignores the bursts and `simulate` shows what breaks.
# Link delays follow from distance. Everything else is made up.
format: 1
model: general
bandwidth_price: 2

network:
  node_defaults: {cpu: 24, memory: 256 GB, storage: 10 TB, rate: 60000 pps, cost: 1000}
  link_defaults: {bandwidth: 1 Gbit/s}
  nodes:
    london: {latitude: 51.51, longitude: -0.13}
    paris: {latitude: 48.86, longitude: 2.35}
    amsterdam: {latitude: 52.37, longitude: 4.90}
    frankfurt: {latitude: 50.11, longitude: 8.68}
    milan: {latitude: 45.46, longitude: 9.19}
  links:
    - {between: [london, paris]}
    - {between: [london, amsterdam]}
    - {between: [amsterdam, frankfurt]}
    - {between: [paris, frankfurt]}
    - {between: [paris, milan]}
    - {between: [frankfurt, milan]}

vnf_types:
  firewall: {cpu: 4, memory: 16 GB, storage: 90 GB, rate: 9000 pps, cost: 2000}
  ids: {cpu: 7, memory: 24 GB, storage: 90 GB, rate: 6000 pps, cost: 2200}
  nat: {cpu: 2, memory: 8 GB, storage: 20 GB, rate: 10000 pps, cost: 1200, service: constant}
  cache: {cpu: 5, memory: 32 GB, storage: 500 GB, rate: 7000 pps, cost: 1600}

chains:
  trading:
    {vnfs: [firewall, nat], rate: 1500 pps, tail: {p99: 5.5 ms, p99.9: 6.5 ms}, max_loss: 0.1%,
     revenue: 9000, source: london, target: frankfurt}
  payments:
    {vnfs: [firewall, ids], rate: 900 pps, max_delay: 4 ms, tail: {p99: 6 ms},
     revenue: 7500, source: paris, target: frankfurt}
  voice:
    {vnfs: [nat, firewall], rate: 800 pps, arrivals: constant, tail: {p99: 6 ms}, max_loss: 0.5%,
     revenue: 4000, source: milan, target: paris}
  shop:
    {vnfs: [firewall, ids], rate: 1200 pps, tail: {p95: 7 ms},
     revenue: 6500, source: milan, target: amsterdam}
  live-video:
    {vnfs: [firewall, cache], rate: 1200 pps, arrivals: {kind: bursty, on: 20 ms, off: 80 ms}, tail: {p99: 15 ms},
     revenue: 8000, source: london, target: milan}
  catch-up:
    {vnfs: [firewall, cache], rate: 1500 pps, arrivals: {kind: bursty, on: 10 ms, off: 30 ms}, tail: {p95: 30 ms},
     revenue: 6000, source: amsterdam, target: paris}
  backup:
    {vnfs: [nat], rate: 2000 pps, max_delay: 25 ms,
     revenue: 2500, source: paris, target: frankfurt}
