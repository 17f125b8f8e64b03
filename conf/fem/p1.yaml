# @package _global_
# Lagrange elements of degree 1.
fem: p1
