# The small setting of "End-to-End Delay Guaranteed SFC Deployment: A Multi-level Mapping Approach"
# by Fatemeh Yaghoubpour, Bahador Bakhshi and Fateme Seifi, where MLDG is compared with a solver.
#
# From the paper: the VNF types; nodes of 220 to 260 cores, 1000 GB of memory and 4000 GB of storage;
# links of 1000; chains of three random types, with a rate of 30 and a revenue of 9000. Its rates in
# MB/s are read as packets/s.
#
# Inferred or chosen here: the graph, which the paper only draws; hypervisors of 500 pps and links of
# 1 µs, as in its worked example; a node cost of 1000 and a price of 10 for each packet/s on a link, as
# in its BtEurope setting; and limits of 100 ms, because its own queues cannot meet its 1 µs.
format: 1
model: paper
bandwidth_price: 1250 # per Mbit/s; a packet/s of 1000 B is 0.008 Mbit/s

network:
  node_defaults: {memory: 1000 GB, storage: 4000 GB, rate: 500 pps, cost: 1000}
  link_defaults: {bandwidth: 1000 pps, delay: 1 µs}
  nodes:
    n0: {cpu: 240}
    n1: {cpu: 225}
    n2: {cpu: 260}
    n3: {cpu: 230}
    n4: {cpu: 250}
  links:
    - between: [n0, n1]
    - between: [n1, n2]
    - between: [n2, n3]
    - between: [n3, n4]
    - between: [n4, n0]
    - between: [n1, n3]

vnf_types:
  t1: {cpu: 80, memory: 160 GB, storage: 200 GB, rate: 100 pps, cost: 500}
  t2: {cpu: 50, memory: 100 GB, storage: 250 GB, rate: 100 pps, cost: 600}
  t3: {cpu: 50, memory: 100 GB, storage: 250 GB, rate: 100 pps, cost: 700}
  t4: {cpu: 60, memory: 120 GB, storage: 300 GB, rate: 100 pps, cost: 500}

chains:
  c0: &chain {vnfs: [t1, t2, t3], rate: 30 pps, max_delay: 100 ms, revenue: 9000}
  c1: {<<: *chain, vnfs: [t2, t4, t1]}
  c2: {<<: *chain, vnfs: [t3, t1, t4]}
  c3: {<<: *chain, vnfs: [t4, t2, t3]}
  c4: {<<: *chain, vnfs: [t1, t3, t2]}
  c5: {<<: *chain, vnfs: [t2, t1, t4]}
