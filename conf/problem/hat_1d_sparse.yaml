# @package _global_
# Meets the theorem's hypotheses; theory favours the MDFEM.
defaults:
  - override /domain: interval
  - override /field: hat
  - override /fem: p3

problem: hat_1d_sparse
field:
  amplitude: 0.05
  decay: 7.0
theory:
  weights: 2^(-6.5*floor(log2(j)))
  p_star: 0.18
