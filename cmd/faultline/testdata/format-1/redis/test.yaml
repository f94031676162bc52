name: redis
server:
  start: redis-server --dir {{data}} --appendonly yes --appendfsync always --protected-mode no
  client:
    redis: {}
on: local
seed: 1
nodes: 1
workload: set
clients: 1
rate: 5
duration: 2s
timeout: 1s
settle: 1s
faults: [crash]
schedule:
  - kind: crash
    at: 1.5s
    shape: one
