# An HTTP client made of templates and rules, here for etcd's JSON gateway.
#
#     sudo apt install etcd-server
#     faultline run examples/http/test.yaml
name: http
nodes: 3
workload: register
faults: [partition, crash]
duration: 10s
settle: 3s

server:
  templates: [etcd.conf.yaml]
  start: etcd --config-file etcd.conf.yaml
  log-patterns: ['"level":"(panic|fatal)"']
  client:
    http:
      port: 2379
      requests:
        read:
          path: /v3/kv/range
          body: '{"key": "{{base64 key}}"}'
          answers:
            # A missing key has no "kvs", and an empty value reads as null.
            - {status: 200, outcome: ok, value: '{{json "kvs.0.value" | unbase64}}'}
        write:
          path: /v3/kv/put
          body: '{"key": "{{base64 key}}", "value": "{{base64 value}}"}'
        cas:
          path: /v3/kv/txn
          body: |
            {"compare": [{"key": "{{base64 key}}", "target": "VALUE", "value": "{{base64 from}}"}],
             "success": [{"request_put": {"key": "{{base64 key}}", "value": "{{base64 to}}"}}]}
          answers:
            - {status: 200, body: '"succeeded": ?true', outcome: ok}
            - {status: 200, outcome: fail}
      # Only an error that rules the operation out may be `fail`. The rest are `info`.
      answers:
        - {status: [429, 5xx], body: too many requests, outcome: fail}
