# On BtEurope a node adds 3 µs and a link 0.5 µs. These limits let a chain span one to four nodes.
preset: paper-bteurope
chains: 20
max_delay: [3 us, 7 us, 11 us, 15 us]
algorithm: [mldg, mldg+, absa]
seeds: 10
