preset: paper-bteurope
chains: [5, 10, 15, 20, 25, 30]
algorithm: [mldg, mldg+, absa]
seeds: 10
