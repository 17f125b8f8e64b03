# @package _global_
# The paper's algorithm, planned from theory.*.
method: mdfem
