# Randomised Sobol' points.
name: sobol
