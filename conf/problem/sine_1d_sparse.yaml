# @package _global_
# Meets the theorem's hypotheses; theory favours the single-level method.
defaults:
  - override /domain: interval
  - override /field: sine

problem: sine_1d_sparse
field:
  amplitude: 0.1
  decay: 5.0
