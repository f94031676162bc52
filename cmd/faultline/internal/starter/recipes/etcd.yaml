# Three etcd members, tested as a linearizable store of registers.
#
#     sudo apt install etcd-server
#
# To make it unsafe, change `serializable: false` to `serializable: true`. A member then
# answers reads from its own copy, which is stale while it is cut off.
name: etcd
nodes: 3
workload: register # also set, list-append, rw-register, bank, mutex and kv
faults: [partition, crash, pause]
duration: 30s

server:
  setup:
    - command -v etcd || { echo 'etcd is missing; sudo apt install etcd-server'; exit 1; }
  # Elections are twice as quick as by default, to fit more of them in a short run.
  start: >
    etcd --name {{node}} --data-dir {{data}} --logger zap
    --listen-client-urls http://{{host}}:2379
    --advertise-client-urls http://{{host}}:2379
    --listen-peer-urls http://{{host}}:2380
    --initial-advertise-peer-urls http://{{host}}:2380
    --initial-cluster {{each "{node}=http://{host}:2380" ","}}
    --heartbeat-interval 50 --election-timeout 500
  client:
    etcd:
      serializable: false
