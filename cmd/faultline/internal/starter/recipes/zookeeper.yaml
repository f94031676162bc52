# Three ZooKeeper servers, tested as a linearizable store of registers.
#
#     sudo apt install zookeeper python3-kazoo
#
# To make it unsafe, change `args: [--sync]` to `args: []`. A server then answers reads
# from its own copy without catching up with the leader, as it does by default.
#
# `sync` asks only the leader, not a quorum. So a leader that has been replaced and does not
# know it, as after a long pause, could still give a stale read. The faults leave pauses out.
name: zookeeper
nodes: 3
workload: register
faults: [partition, crash, delay]
duration: 30s
params:
  fault-interval: 4s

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
    - ls /usr/share/java/zookeeper.jar || { echo 'ZooKeeper is missing; sudo apt install zookeeper python3-kazoo'; exit 1; }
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
