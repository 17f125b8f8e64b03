"""Randomised quasi-Monte Carlo on one mesh, with n, h and s raised as the error estimates ask."""

from mdfem.methods.sampling.ladder import Ladder
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Settings, Tolerance


def adaptive_single_level(workers: Workers, tolerance: Tolerance, settings: Settings) -> Result:
    """F(0) + Q_n[F_h(y_1, …, y_s) − F_h(0)], over the s variables of largest surveyed mass."""
    return Ladder(workers, tolerance, settings, lambda sampler, last, *_: [last]).run()
