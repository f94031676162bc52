# One MariaDB server. InnoDB's serializable is serializable. Its repeatable read is only
# read committed: with `isolation: repeatable-read`, and the flag
# `--param consistency=snapshot-isolation`, it shows a lost update.
#
#     sudo apt install mariadb-server
#     faultline run examples/mariadb/test.yaml
name: mariadb
nodes: 1
clients: 8
rate: 300
workload: list-append
duration: 5s

server:
  user: mysql
  config:
    my.cnf: |
      [mariadbd]
      datadir = "{{data}}"
      socket = mariadb.sock
      bind-address = {{address}}
      skip-name-resolve
      innodb_log_file_size = 8M
    users.sql: |
      CREATE USER IF NOT EXISTS tester;
      GRANT ALL ON faultline.* TO tester;
  setup:
    - mariadb-install-db --defaults-file={{dir}}/my.cnf --skip-test-db
  start: /usr/sbin/mariadbd --defaults-file={{dir}}/my.cnf --init-file={{dir}}/users.sql
  client:
    mysql:
      user: tester
      isolation: serializable
