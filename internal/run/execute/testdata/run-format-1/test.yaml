name: quorum
system: quorum
bug: read-one
on: sim
seed: 1
nodes: 3
workload: register
clients: 3
rate: 20
duration: 1s
timeout: 1s
settle: 1s
faults: [partition, crash, delay, loss, clock]
params:
  cas: "false"
  keys: "1"
schedule:
  - kind: partition
    at: 100ms
    for: 800ms
    shape: one
    nodes: [n1]
  - kind: delay
    at: 200ms
    for: 100ms
    shape: all
    delay: 5ms
    jitter: 2ms
  - kind: clock
    at: 300ms
    for: 100ms
    shape: one
    nodes: [n2]
    offset: -1s
    drift: 0.5
  - kind: loss
    at: 400ms
    for: 100ms
    shape: all
    chance: 0.1
  - kind: crash
    at: 950ms
    for: 10ms
    shape: one
    nodes: [n3]
