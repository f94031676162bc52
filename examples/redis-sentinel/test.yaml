# Redis with Sentinel loses acknowledged writes. Cut off, the primary goes on
# accepting them while the others elect a new one, whose data then replaces its own.
#
#     sudo apt install redis-server redis-sentinel
#     faultline run examples/redis-sentinel/test.yaml
#     faultline run examples/redis-sentinel/test.yaml --faults none
name: redis-sentinel
nodes: 3
workload: set
duration: 8s
schedule:
  - {kind: partition, shape: leader, at: 1s}

server:
  config:
    redis.conf: |
      bind {{address}}
      protected-mode no
      dir "{{data}}"
      appendonly yes
      repl-diskless-sync-delay 0
      {{if ne node first}}replicaof {{address first}} 6379{{end}}
    sentinel.conf: |
      bind {{address}}
      protected-mode no
      sentinel monitor main {{address first}} 6379 {{majority}}
      {{rest "sentinel known-replica main {address} 6379" "\n"}}
      sentinel down-after-milliseconds main 1000
      sentinel failover-timeout main 1500
  processes:
    - {name: redis, start: redis-server redis.conf}
    - {name: sentinel, start: redis-sentinel sentinel.conf}
  # Until a Sentinel has found the others, it cannot fail over.
  ready: redis-cli -h {{address}} -p 26379 info sentinel | grep -q 'sentinels={{nodes}}'
  client:
    redis:
      sentinel: {name: main}
