# As load rises, how many of the chains that each delay model accepts really meet their limits?
chains: 40
load: [0.5, 1, 2, 3, 4]
model: [paper, physical]
measure: simulate
seeds: 10
