# A template: faultline fills it in for each node.
name: "{{node}}"
data-dir: "{{data}}"
logger: zap
enable-grpc-gateway: true
listen-client-urls: http://{{address}}:2379
advertise-client-urls: http://{{address}}:2379
listen-peer-urls: http://{{address}}:2380
initial-advertise-peer-urls: http://{{address}}:2380
initial-cluster: {{each "{node}=http://{address}:2380" ","}}
heartbeat-interval: 30
election-timeout: 300
