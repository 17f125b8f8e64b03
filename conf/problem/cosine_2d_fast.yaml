# @package _global_
# The same modes as cosine_2d_slow, with faster decay.
defaults:
  - override /domain: square
  - override /field: cosine

problem: cosine_2d_fast
field:
  amplitude: 1.664
  decay: 4.0
