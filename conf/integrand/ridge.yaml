# No PDE: integrand.function of s = sum of y_j times integrand.weights.
name: ridge
