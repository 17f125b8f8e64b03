# @package _global_
# Locally supported modes with slow decay.
defaults:
  - override /domain: interval
  - override /field: hat

problem: hat_1d
field:
  amplitude: 0.8
  decay: 2.0
