# A client in another language. One Redis server that logs each write before it
# answers stays linearizable through crashes and pauses. With `--appendfsync everysec` it
# does not: while a sync is under way, it answers first and writes later.
#
#     sudo apt install redis-server
#     faultline run examples/client-program/test.yaml
name: client-program
nodes: 1
clients: 4
workload: register
faults: [crash, pause]
duration: 10s
settle: 1s

server:
  start: redis-server --bind {{address}} --protected-mode no --dir {{data}} --appendonly yes --appendfsync always
  client:
    program:
      bin: client.py
      port: 6379
      cas: true
