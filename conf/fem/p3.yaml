# @package _global_
# Lagrange elements of degree 3.
fem: p3
