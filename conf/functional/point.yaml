# @build mdfem:PointValue
# The value of u at functional.at.
name: point
# numbers: The point, such as `[0.5,0.5]`
at: ???
