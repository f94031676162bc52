# A small matrix over two built-in systems. Put your own test files under tests.
#
#     faultline campaign examples/campaign/nightly.yaml
name: nightly
tests:
  - quorum
  - churn-register
matrix:
  nodes: [5, 7]
duration: 10s
seeds: 1..30
