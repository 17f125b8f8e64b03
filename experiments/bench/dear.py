"""Evaluations for the mean, the variance and all Sobol' indices of four smooth models.

An error is the largest of the mean's in standard deviations, the variance's relative to it, and
the indices'. Ours stops by its own estimate, at 0.01. The others have none, so they are given the
fewest evaluations that meet an error for all seeds but one, and chaospy its best degree. That
error is first 0.01, and then the one that ours meets for all seeds but one.
"""

import inspect
import math
from collections import namedtuple
from dataclasses import replace
from functools import cache
from statistics import median

import numpy as np
from scipy import stats

from experiments.bench.dear_functions import RANGES, borehole, otl_circuit, piston, wing_weight
from experiments.bench.measure import SkippedError
from experiments.reliability.statistics.truth import anova, tensor
from mdfem import Model, Statistics, estimate

RTOL, SEEDS = 0.01, 8
LIMITS = {otl_circuit: 200, borehole: 300, wing_weight: 450, piston: 1200}
"""The evaluations that each is meant to stay within."""

Evaluations = namedtuple(
    "Evaluations",
    "model ours our_error chaospy chaospy_at_our_error saltelli saltelli_at_our_error",
)


def rows():
    try:
        import chaospy
    except ImportError:
        raise SkippedError("it needs chaospy") from None
    for f in RANGES:
        truth, wanted = truth_of(f), Statistics(variance=True, sobol=True, rtol=RTOL)
        epsilon = RTOL * truth.variance**0.5
        runs = [estimate(model_of(f), epsilon, statistics=wanted, seed=s) for s in range(SEEDS)]
        counts = [run.solves for run in runs]
        errors = [
            _error(f, run.estimate, own.variance, own.sobol_first, own.sobol_total)
            for run, own in ((run, run.statistics) for run in runs)
        ]
        reached, over = sorted(errors)[-2], max(counts) > LIMITS[f]
        yield Evaluations(
            f"`{f.__name__}`, {len(RANGES[f])} inputs",
            f"{median(counts):,.0f}, at most {max(counts):,}" + ", **over**" * over,
            f"{reached:.2g}" + ", **missed**" * (max(errors) > RTOL),
            *(_by_regression(chaospy, f, allowed) for allowed in (RTOL, reached)),
            *(_by_saltelli(f, allowed) for allowed in (RTOL, reached)),
        )


def model_of(f):
    names = inspect.signature(f).parameters
    laws = {name: f"uniform({a}, {b})" for name, (a, b) in zip(names, RANGES[f], strict=True)}
    return Model(f, laws, smooth=True)


def _on_unit_cube(f, y):
    """At points of [−½, ½]^d, a row for each."""
    low, high = np.transpose(RANGES[f])
    return f(*(low + (y + 0.5) * (high - low)).T)


@cache
def truth_of(f):
    """By a product of Gauss rules with up to about a million points."""
    dimension = len(RANGES[f])
    count = min(7, int(1.1e6 ** (1 / dimension)))
    points, weights = tensor("uniform", count, dimension)
    truth = anova(lambda y: _on_unit_cube(f, y), "uniform", dimension, count)
    return replace(truth, mean=float(weights @ _on_unit_cube(f, points)))


def _error(f, mean, variance, first, total):
    truth = truth_of(f)
    gaps = [(mean - truth.mean) / truth.variance**0.5, variance / truth.variance - 1]
    return float(np.abs([*gaps, *(first - truth.first), *(total - truth.total)]).max())


def _meets(errors, allowed):
    return sorted(errors)[-2] <= allowed


def _by_regression(chaospy, f, allowed):
    """Least squares on all polynomials up to a total degree, at scrambled Sobol' points.

    The statistics are read from the coefficients, since chaospy's own take minutes.
    """
    dimension = len(RANGES[f])
    law = chaospy.Iid(chaospy.Uniform(-0.5, 0.5), dimension)
    points = [stats.qmc.Sobol(dimension, seed=seed).random(2**12) - 0.5 for seed in range(SEEDS)]

    @cache
    def basis(degree):
        expansion = chaospy.generate_expansion(degree, law, normed=True)
        exponents = [own.exponents[np.flatnonzero(own.coefficients)] for own in expansion]
        return expansion, np.array([own.max(axis=0) > 0 for own in exponents]).T

    def error(degree, y):
        (expansion, involved), values = basis(degree), _on_unit_cube(f, y)
        coefficients = chaospy.fit_regression(expansion, y.T, values, retall=1)[1]
        squares = coefficients**2 * involved.any(axis=0)
        total = involved @ squares / squares.sum()
        first = (involved & (involved.sum(axis=0) == 1)) @ squares / squares.sum()
        return _error(f, coefficients[0], squares.sum(), first, total)

    for count in (round(32 * 1.2**k) for k in range(27)):
        for degree in (p for p in range(2, 6) if math.comb(dimension + p, p) < count):
            if _meets([error(degree, y[:count]) for y in points], allowed):
                return f"{count:,} at degree {degree}"
    return f"over {count:,}"


def _by_saltelli(f, allowed):
    laws = [stats.uniform(-0.5, 1)] * len(RANGES[f])

    def error(size, seed):
        seen = []

        def evaluate(y):
            seen.append(_on_unit_cube(f, y.T))
            return seen[-1][None].copy()

        found = stats.sobol_indices(func=evaluate, n=size, dists=laws, rng=seed)
        values = np.concatenate(seen[:2])  # The two independent samples come first.
        return _error(f, values.mean(), values.var(), found.first_order, found.total_order)

    size = 64
    while not _meets([error(size, seed) for seed in range(SEEDS)], allowed):
        size *= 2
    return f"{size * (len(laws) + 2):,}"
