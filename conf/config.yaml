# Every key and its default. mdfem/cli/schema.py gives the types, docs/config.md the meanings.
defaults:
  - _self_
  - integrand: pde
  - domain: interval
  - field: sine
  - functional: integral
  - fem: auto
  - cubature: auto
  - method: adaptive_mdfem
  - problem: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

problem: null

integrand:
  function: 1/(1+s)
  weights: j^-3
  measure: uniform
domain:
  path: null
field:
  law: uniform
  mean: null
  amplitude: 1.0
  decay: 2.0
  mode: null
  modes: null
  count: null
  variance: 1.0
  length: 0.3
  smoothness: 1.5
  truncated: false
source: "1"
functional:
  weight: "1"
  at: null

epsilon: 1.0e-4
seed: 0
cubature:
  path: null
  replications: null
theory:
  weights: null
  p_star: null
  tau: null
  d_prime: null
  constants: unit
  active_set: paper
  q: 1.0
  rho: null
  rate: null
  lambda_1: 0.0
  cost: null
budget:
  seconds: 600.0
  solves: 100000000
  memory_gb: 8.0
reference:
  value: null
  uncertainty: null

workers: 1
scheduler: null
resume: true
pictures: false
tracking:
  uri: null
  experiment: mdfem

# Microseconds give commands that start together a folder each.
hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
