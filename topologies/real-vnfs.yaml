# Real programs as VNFs. They run as root, so deploying this needs --allow-commands.
#
#   sudo nfvplace deploy real-vnfs --allow-commands --cli
format: 1
bandwidth_price: 2
network:
  node_defaults: {cpu: 8, memory: 32 GB, storage: 1 TB, rate: 20000 pps}
  link_defaults: {bandwidth: 100 Mbit/s}
  nodes: {london: {}, paris: {}, milan: {}}
  links:
    - {between: [london, paris], delay: 2 ms}
    - {between: [paris, milan], delay: 4 ms}

# Planning still uses each type's rate; in the network, the program takes the queue's place.
vnf_types:
  firewall: {cpu: 4, rate: 10000 pps, cost: 200, command: nfvplace-firewall --block tcp/23 --block udp/69}
  filter: {cpu: 4, rate: 5000 pps, cost: 300, command: nfvplace-filter --drop ATTACK}

chains:
  web: {vnfs: [firewall, filter], rate: 200 pps, max_delay: 12 ms, revenue: 2000, source: london, target: milan}
