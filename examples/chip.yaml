# A die, an interface material and a copper lid that a heat sink cools, in metres, watts and °C.
name: chip
domain.path: chip.msh
inputs:
  k_die: normal(130, 10)
  k_tim: lognormal(log(4), 0.25)
  k_lid: uniform(370, 400)
  power: triangular(40, 50, 65)
  h: loguniform(1500, 3000)
coefficient: k_die*region(die) + k_tim*region(tim) + k_lid*region(lid)
source: power/5e-8*region(die)
boundary:
  cooled: {transfer: h, ambient: 25}
  rest.inflow: 0
functional: {at: [0, 0, 0], label: junction temperature, unit: °C}
outputs:
  margin: {formula: 105 - functional, unit: K, quantiles: [0.05]}
epsilon: 0.2
statistics: {quantiles: [0.05, 0.95], sobol: true, rtol: 0.05}
