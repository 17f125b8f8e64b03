"""The seam between problems and estimators, and its plain forms."""
