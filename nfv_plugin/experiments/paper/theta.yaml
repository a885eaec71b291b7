# The paper does not say which setting this used. It explains the result by queueing, which only the small one has.
preset: paper-small
chains: 6
theta: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
algorithm: [mldg, mldg+]
seeds: 10
