# Three MariaDB servers in a Galera cluster. Each takes writes, and they are tested as one
# linearizable store of registers.
#
#     sudo apt install mariadb-server galera-4 rsync
#
# To make it unsafe, change `wsrep_sync_wait: 7` to `wsrep_sync_wait: 0`, which is Galera's
# default. A node then answers reads before it has applied what the others have committed.
#
# Transactions across nodes are weaker than their isolation level says. To see a lost
# update, run: --workload list-append --param consistency=snapshot-isolation --rate 500
name: galera
nodes: 3
clients: 9
rate: 300
workload: register
faults: [partition, crash, pause]
duration: 40s
params:
  fault-interval: 5s
  # A cluster that has lost most of its nodes may wait for an operator to bootstrap it again.
  crash-shapes: one

server:
  user: mysql
  config:
    my.cnf: |
      [mariadbd]
      datadir = "{{data}}"
      socket = mariadb.sock
      bind-address = {{address}}
      skip-name-resolve
      binlog_format = ROW
      innodb_autoinc_lock_mode = 2
      innodb_flush_log_at_trx_commit = 1
      innodb_log_file_size = 8M
      wsrep_on = ON
      wsrep_provider = /usr/lib/galera/libgalera_smm.so
      wsrep_cluster_address = gcomm://{{each "{host}" ","}}
      wsrep_node_name = {{node}}
      wsrep_node_address = {{host}}
      wsrep_sst_method = rsync
      # A small cache, a quicker suspicion than the default 5 s, and no limit on waiting to rejoin.
      wsrep_provider_options = "gcache.size=16M; evs.suspect_timeout=PT3S; pc.wait_prim_timeout=PT1H"
    users.sql: |
      CREATE USER IF NOT EXISTS tester;
      GRANT ALL ON faultline.* TO tester;
  setup:
    - >
      ls /usr/sbin/mariadbd /usr/lib/galera/libgalera_smm.so && command -v rsync ||
      { echo 'a server is missing; sudo apt install mariadb-server galera-4 rsync'; exit 1; }
    # The others get their data from the first node.
    - '{{if eq node first}}mariadb-install-db --defaults-file={{dir}}/my.cnf --skip-test-db{{else}}true{{end}}'
  # After a crash a node must first find its place in the cluster's log, as galera_recovery does.
  start: |
    set -- /usr/sbin/mariadbd --defaults-file={{dir}}/my.cnf
    {{if restarted}}
    position=$("$@" --wsrep-recover 2>&1 | sed -n 's/.*Recovered position: *//p')
    exec "$@" ${position:+--wsrep-start-position=$position}
    {{else if eq node first}}
    exec "$@" --wsrep-new-cluster --init-file={{dir}}/users.sql
    {{else}}
    exec "$@"
    {{end}}
  # MariaDB aborts when a state transfer is interrupted, and counts on systemd to start it again.
  restart: on-failure
  ready-timeout: 2m
  client:
    mysql:
      user: tester
      isolation: repeatable-read
      follow-primary: false
      session: {wsrep_sync_wait: 7}
