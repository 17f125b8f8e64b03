"""The error of a standard deviation."""

import numpy as np

from mdfem.statistics.variance import deviation_error


def test_the_error_of_a_deviation_covers_its_range_and_is_at_most_twice_that():
    variance, error = np.array([4.0, 4.0, 1e-12]), np.array([0.1, 4.0, 9.0])
    ends = np.sqrt(np.maximum(variance + np.outer([-1, 1], error), 0))
    reach = np.abs(ends - np.sqrt(variance)).max(axis=0)
    assert (reach <= deviation_error(variance, error) * (1 + 1e-12)).all()
    assert (deviation_error(variance, error) <= 2 * reach).all()
