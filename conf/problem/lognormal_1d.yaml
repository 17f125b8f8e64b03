# @package _global_
# The exponential of a Gaussian sine series.
defaults:
  - override /domain: interval
  - override /field: sine

problem: lognormal_1d
field:
  law: lognormal
  amplitude: 1.0
  decay: 2.0
