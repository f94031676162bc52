# Three etcd nodes under partitions, crashes and pauses. Reads go through a quorum,
# as they do by default, and the history is linearizable.
#
#     sudo apt install etcd-server
#     faultline run examples/etcd/linearizable.yaml
name: etcd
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
  client: etcd
