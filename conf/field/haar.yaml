# @build mdfem:HaarField
# Haar wavelets, of size amplitude * 2^(-decay * level).
defaults:
  - /shared/family
name: haar
