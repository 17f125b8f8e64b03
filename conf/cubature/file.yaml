# The rule in cubature.path.
name: file
# path: The rule file
path: ???
