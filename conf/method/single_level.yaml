# @package _global_
# One truncation, mesh and rule, planned from theory.*.
defaults:
  - /shared/theory
method: single_level
