# @build mdfem:SineField
# Products of sines, of size amplitude * j^-decay.
defaults:
  - /shared/family
name: sine
