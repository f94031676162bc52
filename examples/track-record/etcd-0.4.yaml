# Three etcd 0.4 nodes, read with `consistent=true`, which sends a read to whichever node
# believes that it leads. `quorum=true` sends it through the log.
name: etcd-0.4
nodes: 3
workload: register
faults: [partition]
duration: 10s

server:
  # Built with today's Go, this release takes host names but no bare addresses.
  start: >
    etcd -name {{node}} -data-dir {{data}} -addr {{node}}:4001 -peer-addr {{node}}:7001
    {{if ne node first}}-peers {{first}}:7001{{end}}
  client:
    http:
      port: 4001
      requests:
        read:
          path: /v2/keys/{{key}}?consistent=true
          answers:
            - {status: 200, outcome: ok, value: '{{json "node.value"}}'}
            - {status: 404, body: '"errorCode":100\b', outcome: ok}
        write: {method: PUT, path: '/v2/keys/{{key}}?value={{value}}'}
