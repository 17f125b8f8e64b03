# @package _global_
# A telescoping sum over meshes and truncations.
method: multilevel
