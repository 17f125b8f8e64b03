# @package _global_
# No PDE: the mean of 1/(1 + sum of y_j j^-3).
defaults:
  - override /integrand: ridge

problem: reciprocal
integrand:
  function: 1/(1+s)
  weights: j^-3
