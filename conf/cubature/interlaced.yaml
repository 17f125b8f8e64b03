# Interlaced polynomial lattice rules.
name: interlaced
