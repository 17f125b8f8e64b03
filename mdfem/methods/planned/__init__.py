"""The paper's two algorithms: weights, active sets, allocation and hypotheses."""
