# @package _global_
# Keys that enter Hydra's config only when they are given. NAME stands for any name.
fem:
  # auto|local|uniform|none: How meshes are refined. With `none`, mesh and degree are the model
  refine: auto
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
  # functional: A further functional, which takes the keys of `functional`
  NAME:
    # number: Its own absolute tolerance. With neither, it has those of the run
    epsilon: null
    # number: Its own relative tolerance
    rtol: null
