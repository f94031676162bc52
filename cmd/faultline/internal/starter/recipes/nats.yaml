# Three NATS servers with a JetStream key-value bucket, tested as a linearizable store of registers.
#
#     sudo apt install nats-server python3
#
# To make it unsafe, change `--reads=confirmed` to `--reads=direct`, which is how the NATS
# libraries read a bucket. Any replica then answers from its own copy.
#
# `--reads=leader` lies between the two: a leader that has been cut off answers until it
# notices. A confirmed read first writes to another key, which only a true leader can do.
#
# Compare-and-set is off, since Debian 12's NATS 2.9.10 can accept two updates of one
# revision (github.com/nats-io/nats-server/issues/4320). To see it, run: --param cas=true --rate 500
name: nats
nodes: 3
workload: register # also set
faults: [partition, crash, pause]
duration: 60s
params:
  fault-interval: 10s # an election takes 4 to 9 s

server:
  setup:
    - ls /usr/sbin/nats-server || { echo 'NATS is missing; sudo apt install nats-server python3'; exit 1; }
  config:
    nats.conf: |
      server_name: {{node}}
      listen: "{{host}}:4222"
      jetstream { store_dir: "{{data}}" }
      cluster {
        name: test
        listen: "{{host}}:6222"
        routes: [{{others "\"nats://{host}:6222\"" ", "}}]
      }
  start: /usr/sbin/nats-server --config nats.conf
  files: [nats-client.py]
  prepare:
    - ./nats-client.py --create {{address}}
  client:
    program:
      bin: nats-client.py
      args: [--reads=confirmed]
      port: 4222
