"""Beyond the mean: variance, Sobol' indices, quantiles, probabilities, fields and a surrogate."""
