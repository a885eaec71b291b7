preset: paper-small
chains: 6
length: [2, 3, 4, 5]
algorithm: [mldg, exact, mldg+]
gap: 5%
time_limit: {exact: 15 s}
seeds: 10
