# The same cluster as in linearizable.yaml, read with etcd's `serializable` option.
# A node that is cut off then answers from its own copy, as etcd's manual warns, and
# faultline shows the stale read.
#
#     faultline run examples/etcd/serializable.yaml
name: etcd-serializable
nodes: 3
workload: register
faults: [partition, crash, pause]
duration: 20s

server:
  # Elections are three times as quick as by default, to fit more of them in a short run.
  start: >
    etcd --name {{node}} --data-dir {{data}} --logger zap
    --listen-client-urls http://{{address}}:2379
    --advertise-client-urls http://{{address}}:2379
    --listen-peer-urls http://{{address}}:2380
    --initial-advertise-peer-urls http://{{address}}:2380
    --initial-cluster {{each "{node}=http://{address}:2380" ","}}
    --heartbeat-interval 30 --election-timeout 300
  client:
    etcd:
      serializable: true
