name: sample
system: quorum
bug: read-one
nodes: 3
rate: 20
duration: 1s
