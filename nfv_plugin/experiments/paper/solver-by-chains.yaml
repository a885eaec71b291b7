preset: paper-small
chains: [2, 4, 6, 8, 10]
algorithm: [mldg, exact, mldg+]
gap: 5%
time_limit: {exact: 15 s}
seeds: 10
