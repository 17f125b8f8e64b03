# @build mdfem:CosineField
# Planar cosines in 2D, of size amplitude * j^-decay.
defaults:
  - /shared/family
name: cosine
