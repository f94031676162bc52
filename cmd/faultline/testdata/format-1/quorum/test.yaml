name: quorum
system: quorum
on: sim
seed: 1
nodes: 3
workload: register
clients: 2
rate: 20
duration: 1s
timeout: 1s
settle: 1s
faults: [partition, crash]
params:
  cas: "false"
  fault-interval: 400ms
  keys: "3"
