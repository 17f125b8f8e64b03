# @package _global_
# One truncation, mesh and rule, planned from theory.*.
method: single_level
