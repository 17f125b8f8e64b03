"""The error of a standard deviation, and the pruning of surrogates."""

import numpy as np

from mdfem.statistics.variance import _weighty, deviation_error


def test_the_error_of_a_deviation_covers_its_range_and_is_at_most_twice_that():
    variance, error = np.array([4.0, 4.0, 1e-12]), np.array([0.1, 4.0, 9.0])
    ends = np.sqrt(np.maximum(variance + np.outer([-1, 1], error), 0))
    reach = np.abs(ends - np.sqrt(variance)).max(axis=0)
    assert (reach <= deviation_error(variance, error) * (1 + 1e-12)).all()
    assert (deviation_error(variance, error) <= 2 * reach).all()


def test_pruning_keeps_the_mean_and_loses_no_more_than_each_output_allows():
    random = np.random.default_rng(0)
    coefficients = random.normal(size=(5000, 2)) * random.random((5000, 2)) ** 40 * [1, 1e-9]
    coefficients[0] = 0
    allowed = 1e-4 * np.square(coefficients).sum(axis=0)
    kept = _weighty(coefficients, allowed)
    assert kept[0]
    assert kept.sum() < 2500
    assert (np.square(coefficients[~kept]).sum(axis=0) <= allowed).all()
