name: aquifer
domain.path: aquifer.msh
field:
  name: matern
  law: lognormal
  mean: log(30*region(gravel) + 0.1*region(clay) + 5*region(sand))
  variance: 0.25
  length: '[150, 50]'
source: 0
boundary:
  river.value: 48
  drain.value: 45
  surface.inflow: 0.002
  bedrock.inflow: 0
functional.through: drain
outputs.well: {at: [150, 10], epsilon: 0.01}
rtol: 0.01
