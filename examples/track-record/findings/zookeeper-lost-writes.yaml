# ZooKeeper 3.8.0 loses acknowledged writes; docs/track-record.md tells how. It needs the
# recipe's client beside it, which `faultline init --from zookeeper` writes.
name: zookeeper-lost-writes
nodes: 3
workload: register
rate: 400
duration: 12s
params: {keys: 100}
schedule:
  - {kind: partition, at: 1s, for: 2700ms, nodes: [n1]}
  - {kind: crash, at: 2s, for: 4s, shape: leader}

server:
  config:
    # A tick is a tenth of the usual, to fit more elections in a short run.
    zoo.cfg: |
      tickTime=200
      initLimit=50
      syncLimit=10
      maxSessionTimeout=10000
      dataDir={{data}}
      clientPort=2181
      preAllocSize=1024
      admin.enableServer=false
      4lw.commands.whitelist=srvr
      {{each "server.{number}={host}:2888:3888" "\n"}}
  setup:
    - echo {{number}} > {{data}}/myid
  start: >
    java -Xmx256m -XX:+UseSerialGC -XX:TieredStopAtLevel=1
    -cp /usr/share/java/zookeeper.jar:/usr/share/java/slf4j-simple.jar
    org.apache.zookeeper.server.quorum.QuorumPeerMain zoo.cfg
  ready-timeout: 1m
  leader: >
    bash -c 'exec 3<>/dev/tcp/$0/2181; echo srvr >&3; cat <&3' {{address}} |
    sed -n 's/^Mode: leader$/{{node}}/p'
  client:
    program:
      bin: zookeeper-client.py
      args: [--sync]
      port: 2181
      cas: true
