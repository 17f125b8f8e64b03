# @package _global_
# Meets the theorem's hypotheses; theory favours the MDFEM.
defaults:
  - override /domain: interval
  - override /field: hat

problem: hat_1d_sparse
field:
  amplitude: 0.05
  decay: 7.0
