# @build mdfem:HatField
# Hierarchical hats, of size amplitude * 2^(-decay * level).
defaults:
  - /shared/family
name: hat
