# @package _global_
# The flow through a lognormal square under a unit drop in pressure.
defaults:
  - override /domain: square
  - override /field: formula
  - override /functional: outflow

problem: flow_cell
field:
  law: lognormal
  modes:
    - 0.8*cos(pi*x)*cos(pi*y)
    - 0.5*cos(2*pi*x)
    - 0.4*cos(pi*y)
source: "0"
boundary:
  left: {value: "1"}
  right: {value: "0"}
  rest: {inflow: "0"}
functional:
  through: right
