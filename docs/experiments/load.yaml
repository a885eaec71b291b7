# As load rises, how many of the chains that each delay model accepts really meet their limits?
# Both margins are run for both models, to tell the model's effect from the margin's.
chains: 40
load: [0.5, 1, 2, 4]
model: [paper, physical]
margin: [0%, 5%]
measure: simulate
seeds: 10
