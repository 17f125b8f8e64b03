# @build mdfem:Interval
# (0, 1).
name: interval
