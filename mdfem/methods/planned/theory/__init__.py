"""What follows from the theorems before any solve: weights, rates, active sets and hypotheses."""
