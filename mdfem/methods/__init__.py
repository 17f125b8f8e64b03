"""The estimators. Each takes an integrand and a tolerance, and returns a frozen result."""
