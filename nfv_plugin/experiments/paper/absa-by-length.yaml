preset: paper-bteurope
chains: 10
length: [2, 3, 4, 5, 6, 7]
algorithm: [mldg, mldg+, absa]
seeds: 10
