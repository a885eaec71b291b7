# A sample of load.yaml with real packets: the same scenarios and plans, at each model's default margin.
chains: 40
load: [1, 4]
model: [paper, physical]
measure: [simulate, deploy]
duration: 15 s
seeds: 2
