# (0, 1).
name: interval
