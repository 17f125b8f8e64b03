# @package _global_
# Lagrange elements of degree 2.
fem: p2
