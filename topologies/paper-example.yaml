# The worked example of "End-to-End Delay Guaranteed SFC Deployment: A Multi-level Mapping Approach"
# by Fatemeh Yaghoubpour, Bahador Bakhshi and Fateme Seifi.
#
# From the paper's tables: the five chains and the four VNF types. They carry no units; rates are
# read as packets/s, limits as seconds, memory and storage as GB.
#
# Inferred from its table of delay components: four nodes in a line, one instance on each, hypervisors
# of 500 pps and links of 1 µs. With types 2, 4, 1 and 3 along the line and chains 0, 2 and 3
# accepted, that table comes out to within 1 in its last digit, though with its rows shifted.
#
# Chosen here: link bandwidth, node memory and storage, and no price on nodes or links. Why the paper
# rejects chains 1 and 4 cannot be recovered, so an algorithm may well accept another set.
format: 1
model: paper

network:
  node_defaults: {cpu: 100, memory: 150 GB, storage: 300 GB, rate: 500 pps}
  link_defaults: {bandwidth: 1000 pps, delay: 1 µs}
  nodes: {n0: {}, n1: {}, n2: {}, n3: {}}
  links:
    - between: [n0, n1]
    - between: [n1, n2]
    - between: [n2, n3]

vnf_types:
  t1: &type {cpu: 100, memory: 150 GB, storage: 300 GB, rate: 100 pps, cost: 100}
  t2: {<<: *type, cost: 150}
  t3: {<<: *type, cost: 120}
  t4: {<<: *type, cost: 140}

chains:
  c0: {vnfs: [t4, t1, t3], rate: 20 pps, max_delay: 0.3 s, revenue: 1050}
  c1: {vnfs: [t1, t2, t3], rate: 30 pps, max_delay: 0.3 s, revenue: 1050}
  c2: {vnfs: [t2, t4], rate: 30 pps, max_delay: 0.2 s, revenue: 700}
  c3: {vnfs: [t2, t1], rate: 40 pps, max_delay: 0.2 s, revenue: 700}
  c4: {vnfs: [t3, t4, t1, t2], rate: 40 pps, max_delay: 0.4 s, revenue: 1400}
