"""The seam between problems and estimators, and the workers that evaluate across it."""
