# @package _global_
# A test problem of Stochastic T-IFISS.
defaults:
  - override /domain: square
  - override /field: cosine

problem: cosine_2d_slow
field:
  amplitude: 1.094
  decay: 2.0
