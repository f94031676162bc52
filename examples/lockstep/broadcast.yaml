# A Python node in virtual time, with its planted bug on. `--bug none` turns it off.
name: lockstep
program:
  bin: ./node.py
  lockstep: true
bug: gives-up
workload: broadcast
nodes: 3
rate: 20
duration: 30s
faults: [partition, loss, delay]
