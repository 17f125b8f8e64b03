# @package _global_
# The paper's algorithm, planned from theory.*.
defaults:
  - /shared/theory
method: mdfem
