name: sample
system: quorum
nodes: 3
rate: 20
duration: 1s
