# (0, 1)^3.
name: cube
