name: t
program:
  bin: node.py
  args: [stuck]
  lockstep: true
on: sim
seed: 1
nodes: 1
workload: register
clients: 1
rate: 8
duration: 2s
timeout: 1s
settle: 1s
faults: [crash]
params:
  cas: "false"
  keys: "1"
schedule:
  - kind: crash
    at: 700ms
    for: 50ms
    shape: one
