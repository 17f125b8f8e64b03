# @package _global_
# Randomised QMC that raises n, 1/h and s as needed.
method: adaptive_single_level
