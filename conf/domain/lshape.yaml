# @build mdfem:LShape
# (-1, 1)^2 without [0, 1)^2.
name: lshape
