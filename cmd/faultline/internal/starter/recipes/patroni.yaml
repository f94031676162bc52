# Three PostgreSQL servers under Patroni, each beside an etcd member, tested for lost commits.
#
#     sudo apt install patroni postgresql etcd-server python3-etcd
#
# To make it unsafe, change `synchronous_mode: true` to `synchronous_mode: false`, which is
# Patroni's default. A failover then loses the commits that the standby had not received.
name: patroni
nodes: 3
workload: set # also list-append, rw-register, bank and register
faults: [partition, crash, pause]
duration: 60s
rate: 50
params:
  fault-interval: 10s # longer than ttl, so that there are failovers

server:
  user: postgres
  setup:
    - >
      command -v patroni && command -v etcd && ls /usr/lib/postgresql/*/bin/initdb ||
      { echo 'a server is missing; sudo apt install patroni postgresql etcd-server python3-etcd'; exit 1; }
    - ln -s "$(ls -dv /usr/lib/postgresql/*/bin | tail -n 1)" bin # Debian keeps the programs off PATH
  config:
    patroni.yaml: |
      scope: test
      name: {{node}}
      restapi: {listen: '{{host}}:8008', connect_address: '{{host}}:8008'}
      etcd3: {hosts: '{{each "{host}:2379" ","}}'}
      watchdog: {mode: 'off'}
      bootstrap:
        dcs:
          synchronous_mode: true
          # With no standby left, stop committing.
          synchronous_mode_strict: true
          # A fifth of the default, to fit failovers in a short run. Patroni 3.2 and later raise ttl to 20.
          ttl: 6
          loop_wait: 1
          retry_timeout: 2
          postgresql:
            use_pg_rewind: true
            parameters: {deadlock_timeout: 50ms, wal_retrieve_retry_interval: 500ms}
        initdb: [{encoding: UTF8}, no-locale, data-checksums]
      postgresql:
        listen: '{{host}}:5432'
        connect_address: '{{host}}:5432'
        data_dir: "{{data}}/db"
        bin_dir: "{{dir}}/bin"
        pgpass: "{{dir}}/pgpass"
        parameters: {unix_socket_directories: ''}
        authentication: {superuser: {username: postgres}, replication: {username: replicator}}
        pg_hba: [host all all all trust, host replication all all trust]
        basebackup: {checkpoint: fast}
  processes:
    - name: etcd
      start: >
        etcd --name {{node}} --data-dir {{data}}/etcd --logger zap --log-level warn
        --listen-client-urls http://{{host}}:2379 --advertise-client-urls http://{{host}}:2379
        --listen-peer-urls http://{{host}}:2380 --initial-advertise-peer-urls http://{{host}}:2380
        --initial-cluster {{each "{node}=http://{host}:2380" ","}}
    - name: patroni
      start: patroni patroni.yaml
  # Patroni exits if it loses etcd while it starts, and counts on systemd to start it again.
  restart: on-failure
  ready-timeout: 2m
  # The client follows the primary, and tells faults which node that is.
  client: postgres
