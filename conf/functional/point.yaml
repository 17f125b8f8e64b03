# The value of u at functional.at.
name: point
