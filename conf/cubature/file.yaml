# The rule in cubature.path.
name: file
