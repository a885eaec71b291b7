# The paper's small setting leaves the delay limit open. Does the best θ depend on it?
preset: paper-small
chains: 6
theta: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
max_delay: [100 ms, 200 ms, 300 ms, 1 s]
algorithm: mldg
seeds: 10
