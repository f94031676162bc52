# A faultline test. It runs as it is, on a small key-value server that is built in.
# To test your own server, change `start` and `client`.

nodes: 3
workload: register # `faultline list` shows the others
faults: [partition, crash, pause] # also delay, loss, duplicate, reorder and clock
duration: 10s
settle: 1s # the time to recover, between healing and the final reads
# on: local # or docker, or ssh
# clients: 6
# rate: 100 # operations a second
# timeout: 1s

# Faults of your own choosing, in place of random ones:
# schedule:
#   - {kind: partition, nodes: [n1], at: 1s, for: 3s}
#   - {kind: crash, shape: leader, at: 5s, for: 1s}

# Commands and configuration are filled in for each node:
#   {{node}}, {{address}}   its name and IP address
#   {{data}}                a folder that survives its crashes
#   {{first}}               the first node's name; {{address first}} is its address
#   {{each "{node}={address}:7000" ","}}   a list of all nodes; {{others ...}} leaves this one out
#   {{env "NAME"}}          a secret from the environment, kept out of the run folder
server:
  # files: [./my-server] # put in each node's working folder; run it as ./my-server
  # config:
  #   server.conf: |
  #     listen {{address}}:8080
  # setup: [./my-server format {{data}}]

  # Add --stale-reads to give this server a bug, and see it caught.
  start: >
    {{faultline}} sample-server --listen {{address}}:8080
    --primary {{address first}}:8080 --data {{data}}

  # ready: curl -fs http://{{address}}:8080/health # by default, a connection is enough
  leader: echo {{first}} # prints the leader's name or address, for faults that aim at it
  log-patterns: ['^panic: '] # a line that matches makes the run invalid

  # Or `client: etcd`, `redis`, `postgres` or `mysql`, or a program in any language:
  #   client: {program: {bin: ./client.py, port: 8080}}
  client:
    http:
      port: 8080
      # The first rule that matches an answer gives the outcome. Write `fail` only where
      # the operation has not happened and never will. With no rule, 2xx is ok and the
      # rest is info, as are a timeout and a lost connection.
      requests:
        read:
          path: /keys/{{key}}
          answers:
            - {status: 200, outcome: ok, value: '{{body}}'}
            - {status: 404, outcome: ok} # null: nothing has been written yet
        write:
          method: PUT
          path: /keys/{{key}}
          body: '{{value}}'
        cas:
          method: PUT
          path: /keys/{{key}}?if={{from}}
          body: '{{to}}'
          answers:
            - {status: 412, outcome: fail}
