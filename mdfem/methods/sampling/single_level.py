"""Randomised quasi-Monte Carlo on one mesh, with n, h and s raised as the error estimates ask."""

from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Monitor
from mdfem.methods.sampling.estimator import Estimator
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Settings, Tolerance


def adaptive_single_level(workers: Workers, tolerance: Tolerance, settings: Settings) -> Result:
    """F(0) + Q_n[F_h(y_1, …, y_s) − F_h(0)], over the s variables of largest surveyed mass."""
    monitor = Monitor(workers.integrand, tolerance, settings)
    estimator = Estimator(workers, monitor, Importance(monitor), settings)
    return estimator.run(lambda estimator, last, accuracy: [last])
