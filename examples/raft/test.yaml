# Three nodes on hashicorp/raft, which serve only at their leader.
#
#     go build -C examples/raft
#     faultline run examples/raft/test.yaml --on exact
#
# To make it unsafe, change `--reads=log` to `--reads=local`. A leader then answers reads from
# its own state, which is stale if it has been deposed or has not yet applied its log.
name: raft
nodes: 3
workload: register
faults: [partition, crash, pause]
duration: 20s

server:
  files: [raftkv]
  start: ./raftkv --host {{host}} --peers {{each "{host}" ","}} --data {{data}} --reads=log
  leader: curl --silent http://{{host}}:8000/raft/leader
  client:
    http:
      port: 8000
      requests:
        read: {method: GET, path: "/{{key}}"}
        write: {method: PUT, path: "/{{key}}/{{value}}"}
      answers:
        - {status: 421, outcome: fail}
