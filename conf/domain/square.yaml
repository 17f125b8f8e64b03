# @build mdfem:Square
# (0, 1)^2.
name: square
