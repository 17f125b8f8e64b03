# @package _global_
# Theory favours the MDFEM, at the τ = 6 that holds on meshes that follow its kinks.
defaults:
  - override /domain: interval
  - override /field: hat

problem: hat_1d_sparse
field:
  amplitude: 0.05
  decay: 7.0
