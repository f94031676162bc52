# A node that answers just before it saves. Crashes aim at such moments by default,
# so the lost element shows in one run. With `--bug none` it saves first, and is valid.
#
#     faultline run examples/aimed-crash/test.yaml
name: aimed-crash
program: {bin: ./node.py}
bug: answers-first
nodes: 1
workload: set
faults: [crash]
