preset: paper-small
chains: [2, 3, 4, 5, 6]
algorithm: [mldg, mldg+, exact]
gap: 5%
time_limit: {exact: 20 s}
seeds: 10
