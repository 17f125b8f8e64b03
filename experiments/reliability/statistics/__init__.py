"""Statistics beyond the mean, against true values that owe nothing to the estimators."""
