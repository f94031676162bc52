# Three RabbitMQ nodes with a quorum queue, tested for lost messages.
#
#     sudo apt install rabbitmq-server python3-pika
#
# To make it unsafe, change `args: [--confirm]` to `args: []`. The client then counts a
# message as enqueued once it has sent it, without waiting for the publisher confirm.
name: rabbitmq
nodes: 3
workload: queue
faults: [partition, crash, pause]
duration: 40s
rate: 50
params:
  fault-interval: 8s
  # A message whose acknowledgement was lost is delivered again, after later ones.
  duplicates: true
  reordering: true

server:
  user: rabbitmq
  env:
    RABBITMQ_NODENAME: rabbit@{{node}}
    RABBITMQ_CONF_ENV_FILE: /dev/null
    RABBITMQ_CONFIG_FILE: '{{dir}}/rabbitmq.conf'
    RABBITMQ_ENABLED_PLUGINS_FILE: '{{dir}}/plugins'
    RABBITMQ_MNESIA_BASE: '{{data}}'
    RABBITMQ_LOG_BASE: '{{dir}}'
    RABBITMQ_LOGS: '-'
    # The nodes share one machine, so each gets one scheduler, which must not spin.
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: +S 1:1 +SDio 1 +sbwt none +sbwtdcpu none +sbwtdio none -setcookie test
  config:
    plugins: '[].'
    rabbitmq.conf: |
      loopback_users = none
      cluster_formation.peer_discovery_backend = classic_config
      {{each "cluster_formation.classic_config.nodes.{number} = rabbit@{node}" "\n"}}
      # A twelfth of the default, so that a partition is noticed within a short run.
      net_ticktime = 5
  setup:
    - ls /usr/lib/rabbitmq/bin/rabbitmq-server || { echo 'RabbitMQ is missing; sudo apt install rabbitmq-server python3-pika'; exit 1; }
  start: /usr/lib/rabbitmq/bin/rabbitmq-server
  ready-timeout: 3m
  # A quorum queue gets its members when it is declared, so every node must have joined by then.
  files: [rabbitmq-client.py]
  prepare:
    - ./rabbitmq-client.py --declare {{address}}
  client:
    program:
      bin: rabbitmq-client.py
      args: [--confirm]
      port: 5672
