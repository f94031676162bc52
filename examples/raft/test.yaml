# Three nodes on hashicorp/raft, which serve only at their leader.
#
#     go build -C examples/raft
#     faultline run examples/raft/test.yaml --on exact
#
# To make it unsafe, add `--local-reads` to the command: a deposed leader then gives stale reads.
name: raft
nodes: 3
workload: register
faults: [partition, crash, pause]
duration: 20s

server:
  files: [raftkv]
  start: ./raftkv --host {{host}} --peers {{each "{host}" ","}} --data {{data}}
  leader: curl --silent http://{{host}}:8000/raft/leader
  client:
    http:
      port: 8000
      requests:
        read: {method: GET, path: "/{{key}}"}
        write: {method: PUT, path: "/{{key}}/{{value}}"}
      answers: {status: 421, outcome: fail}
