# @build mdfem:Cube
# (0, 1)^3.
name: cube
