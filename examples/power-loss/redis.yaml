# One Redis server that syncs its log before each answer, and so survives a power loss.
#
#     sudo apt install redis-server
#     faultline run examples/power-loss/redis.yaml
#
# Change `always` to `everysec`, the default, and it loses up to a second of acknowledged
# writes. With `--faults crash` both pass.
name: redis
nodes: 1
workload: set
faults: [power-loss]
duration: 10s

server:
  start: >
    redis-server --bind {{address}} --protected-mode no --dir {{data}}
    --appendonly yes --appendfsync always
  client: redis
