"""Random fields: the families of modes, formulas and Matérn covariances."""
