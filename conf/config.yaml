# The keys that belong to no one option. Each stands below its type and meaning; see
# docs/contributing.md.
defaults:
  - _self_
  # option: What is averaged
  - integrand: pde
  # option: The domain D
  - domain: interval
  # option: The modes φ_j of the random field, which is a unless `coefficient` is given
  - field: sine
  # option: The quantity of interest G(u)
  - functional: integral
  # option: The degree of the finite elements, at most 3 in 3D
  - fem: auto
  # option: The family of rules
  - cubature: auto
  # option: The estimator
  - method: adaptive_mdfem
  - problem: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# name: A preset, which only sets other keys
problem: null
# name: The problem's label in runs, tables and figures. It does not change which problem it is
name: null
field:
  # uniform|normal|lognormal: mean + Σ y_j φ_j with y_j on [−½, ½] or normal, or exp of the latter
  law: uniform
  # formula: The mean in that sum. Unset, 1 for the uniform law and 0 for the others
  mean: null
  # numbers: A factor for each axis: the coefficient is a·diag(factors)
  anisotropy: null
# formula: The source f
source: "1"
functional:
  # formula: In s, and applied to G(u) before the mean, such as `log(s)`
  transform: null

# number: The absolute tolerance. Unset: 1e-4, or 0 if `rtol` is given
epsilon: null
# number: The relative tolerance. A run stops at an error of max(epsilon, rtol·abs(estimate))
rtol: null
statistics:
  # flag: The variance and standard deviation of each output
  variance: false
  # flag: Its first-order and total Sobol' indices
  sobol: false
  # numbers: Levels in (0, 1) for its quantiles
  quantiles: null
  # numbers: Thresholds t for P(G > t)
  above: null
  # flag: The mean and standard deviation of u, in `fields.vtu`
  fields: false
  # number: Their [tolerance](python.md#statistics)
  rtol: 0.01
samples:
  # count: So many rows of inputs and outputs from true solves, in `samples.csv`
  count: 0
  # count: So many realisations of a and u, in `samples.vtu`
  fields: 0
# count: The one seed of all randomised rules
seed: 0
cubature:
  # count: Independent copies of a randomised rule
  replications: null
budget:
  # number: An adaptive run stops at a budget; a plan that passes one is refused
  seconds: 600.0
  # count: Linear systems
  solves: 100000000
  # number: The resident memory of each process, libraries included
  memory_gb: 8.0
reference:
  # number: The true value, if you know it; `error` is the distance from it
  value: null
  # number: How far that value may be off
  uncertainty: null

# count: Local threads or processes
workers: 1
# address: A Dask scheduler
scheduler: null
# address: A file of an outside model's [evaluations](dear.md#none-twice), which the run reads and adds to
evaluations: null
# flag: Let a sweep skip runs that are already finished
resume: true
# flag: Draw a sample of the field, the solution at the mean, the meshes, terms and statistics
pictures: false
tracking:
  # address: `sqlite:///FILE.db` or a server. Unset: `$MLFLOW_TRACKING_URI`, or else `./mlflow.db`
  uri: null
  # name: The MLflow experiment. `$MLFLOW_EXPERIMENT_NAME` replaces the default
  experiment: mdfem

hydra:
  # Hydra calls the first callback last when a job ends.
  callbacks:
    carry_on:
      _target_: mdfem.cli.composition.compose.CarryOn
  # Microseconds give commands that start together a folder each.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
