"""Randomised quasi-Monte Carlo on one mesh, with n, h and s raised as the error estimates ask."""

from mdfem.methods.core.run import Run
from mdfem.methods.sampling.estimator import Estimator
from mdfem.result import Result


def adaptive_single_level(run: Run) -> Result:
    """F(0) + Q_n[F_h(y_1, …, y_s) − F_h(0)], over the s variables of largest main effect."""
    return Estimator(run).estimate(lambda sampler, last, accuracy: [last])
