# @package _global_
# Lagrange elements of degree 4.
fem: p4
