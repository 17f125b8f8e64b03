# @package _global_
# Keys that enter Hydra's config only when they are given. NAME stands for any name.
fem:
  # auto|local|uniform|none: How meshes are refined. With `none`, mesh and degree are the model
  refine: auto
inputs:
  # law: An uncertain number that any formula may name: a law such as `uniform(2,6)`, or a number
  NAME: null
correlation:
  NAME:
    # number: The correlation of the normal scores of two inputs
    OTHER: null
fields:
  # field: A further, independent field that any formula may name. It takes the keys of `field`
  NAME: null
# formula: The coefficient a. Unset, it is `field`
coefficient: null
functional:
  # name: The unit in which it is shown
  unit: null
  # name: The words by which it is shown
  label: null
boundary:
  NAME:
    # formula: u on that part
    value: null
    # formula: In a·∂u/∂n = inflow + transfer·(ambient − u), with n outward. Unset, 0
    inflow: null
    # formula: The transfer coefficient in that condition
    transfer: null
    # formula: The ambient value in it
    ambient: null
    # formula: Non-zero on the part, for a NAME of your own
    where: null
outputs:
  # functional: A further output, which takes the keys of `functional`
  NAME:
    # formula: An output made of the inputs, the other outputs and `functional`
    formula: null
    # number: Its own absolute tolerance. With neither, it has those of the run
    epsilon: null
    # number: Its own relative tolerance
    rtol: null
    # numbers: Its own levels, in the place of `statistics.quantiles`
    quantiles: null
    # numbers: Its own thresholds, in the place of `statistics.above`
    above: null
