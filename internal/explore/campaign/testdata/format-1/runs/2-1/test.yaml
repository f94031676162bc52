name: sample
system: quorum
bug: read-one
on: sim
seed: 1
nodes: 3
workload: register
clients: 10
rate: 20
duration: 1s
timeout: 1s
settle: 1s
faults: [partition, crash, pause, loss]
params:
  cas: "false"
  keys: "3"
