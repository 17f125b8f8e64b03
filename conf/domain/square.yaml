# (0, 1)^2.
name: square
