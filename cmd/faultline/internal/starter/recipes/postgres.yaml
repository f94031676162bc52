# One PostgreSQL server, tested for serializable transactions through crashes and pauses.
#
#     sudo apt install postgresql
#
# To make it unsafe, change `synchronous_commit=on` to `synchronous_commit=off`. A crash then
# loses the last commits.
#
# The level that is checked follows from `isolation`. To see write skew, set that to
# repeatable-read, and run: --param consistency=serializable
name: postgres
nodes: 1
clients: 8
rate: 300 # transactions must overlap to conflict
workload: list-append # also rw-register, bank, register and set
faults: [crash, pause]
duration: 20s

server:
  user: postgres
  setup:
    - ls /usr/lib/postgresql/*/bin/initdb || { echo 'PostgreSQL is missing; sudo apt install postgresql'; exit 1; }
    - ln -s "$(ls -dv /usr/lib/postgresql/*/bin | tail -n 1)" bin # Debian keeps the programs off PATH
    - bin/initdb --pgdata {{data}}/db --username postgres --auth trust --no-locale --encoding UTF8
    - echo 'host all all all trust' >> {{data}}/db/pg_hba.conf
  # By default a deadlock is broken only after a second, when its clients have given up.
  start: >
    bin/postgres -D {{data}}/db -c listen_addresses={{address}} -c unix_socket_directories=
    -c synchronous_commit=on -c deadlock_timeout=50ms
  client:
    postgres:
      isolation: serializable
