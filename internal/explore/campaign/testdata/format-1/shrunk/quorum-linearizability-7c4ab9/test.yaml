name: sample
system: quorum
bug: read-one
on: sim
seed: 1
nodes: 3
workload: register
clients: 1
rate: 20
duration: 261ms
timeout: 1s
settle: 1s
faults: [crash]
params:
  cas: "false"
  keys: "3"
schedule:
  - kind: crash
    at: 254ms
    for: 1ms
    shape: minority
    nodes: [n2]
turns: "4"
