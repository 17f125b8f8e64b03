# Seepage under a dam with a sheet pile at its toe, per metre of dam, in metres and days.
name: dam
domain.path: dam.msh
inputs.level: triangular(6, 8, 9)
fields:
  sand: {law: lognormal, mean: log(0.9), variance: 0.25, length: '[20, 8]'}
  gravel: {law: lognormal, mean: log(9), variance: 0.25, length: '[40, 10]'}
coefficient: sand*region(sand) + gravel*region(gravel)
source: 0
boundary: {reservoir.value: level, tailwater.value: 0, rest.inflow: 0}
functional: {through: tailwater, label: seepage, unit: m²/day}
outputs:
  uplift: {over: base, weight: 9.81, unit: kN/m}
  # Against sliding: the friction of the weight less the uplift, less the thrust of the water.
  margin: {formula: 0.6*(1400 - uplift) - 9.81*level^2/2, unit: kN/m, quantiles: [0.05]}
rtol: 0.03
statistics: {quantiles: [0.05, 0.95], sobol: true, rtol: 0.1}
