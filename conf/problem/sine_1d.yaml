# @package _global_
# Globally supported modes with slow decay.
defaults:
  - override /domain: interval
  - override /field: sine

problem: sine_1d
field:
  amplitude: 1.0
  decay: 2.0
