# A Redis primary and two replicas, each with a Sentinel, tested for lost writes.
#
#     sudo apt install redis-server redis-sentinel
#
# Redis replicates asynchronously, and Sentinel may promote any replica. So the client
# counts an operation only once WAIT says that both replicas have it.
#
# To make it unsafe, change `wait: 2, wait-on-reads: true` to `wait: 0`, which is how most
# programs use Redis. A primary that is cut off then accepts writes that are thrown away.
name: redis-sentinel
nodes: 3
workload: set
faults: [partition, crash, pause]
duration: 30s
params:
  fault-interval: 5s # long enough for a failover

server:
  setup:
    - command -v redis-sentinel || { echo 'Sentinel is missing; sudo apt install redis-server redis-sentinel'; exit 1; }
  config:
    redis.conf: |
      bind {{address}}
      protected-mode no
      dir "{{data}}"
      appendonly yes
      appendfsync always
      appendfsync always
      repl-diskless-sync-delay 0
      {{if ne node first}}replicaof {{address first}} 6379{{end}}
    sentinel.conf: |
      bind {{address}}
      protected-mode no
      sentinel monitor main {{address first}} 6379 {{majority}}
      {{rest "sentinel known-replica main {address} 6379" "\n"}}
      sentinel down-after-milliseconds main 1000
      sentinel failover-timeout main 3000
  processes:
    - {name: redis, start: redis-server redis.conf}
    - {name: sentinel, start: redis-sentinel sentinel.conf}
  # Until a Sentinel has found the others, it cannot fail over.
  ready: redis-cli -h {{address}} -p 26379 info sentinel | grep -q 'sentinels={{nodes}}'
  client:
    redis: {sentinel: {name: main}, wait: 2, wait-on-reads: true}
