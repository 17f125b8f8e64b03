# field.mode, a formula in j, x, y and z, or field.modes, a list of formulas.
name: formula
