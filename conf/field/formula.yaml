# @build mdfem:FormulaField
# field.mode, a formula in j, x, y and z, or field.modes, a list of formulas.
name: formula
# formula: φ_j, in j, x, y and z
mode: null
# formulas: A list of modes instead
modes: null
# count: The number of modes kept
count: null
