"""Sobol' indices from pairs of points y and z. The point y^u is y with the group u taken from z.

With D = F − E[F] and V = ½E[D(y)² + D(z)²], the indices of u are

    first-order:  E[D(z)·(D(y^u) − D(y))]/V,        total:  ½E[(D(y^u) − D(y))²]/V.

The first is from Saltelli et al., "Variance based sensitivity analysis of model output. Design and
estimator for the total sensitivity index", and the second from Jansen, "Analysis of variance
designs for model output". They need no smoothness, but a solve for each group at every point.
"""

import math
from dataclasses import replace

import numpy as np

from mdfem.cubature.families import Family
from mdfem.integrand.base import Survey
from mdfem.methods.core.arithmetic import quotient
from mdfem.settings import Tolerance
from mdfem.statistics.derived import Change, Derived, DerivedRun, Estimate
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.groups import Indices, SourceGroups
from mdfem.statistics.sources import source_count, source_of, summed_by_source
from mdfem.types import Floats, Ints, Mask, Variables

_ROUGHLY = 0.1
"""The tolerance of the first pass."""
_MOST_GROUPS = 256
"""The most sources that are listed one by one when the survey has missed one that matters."""


class Pairs(Derived):
    """Variable 2j − 1 is y_j, and variable 2j is z_j.

    The columns are N − I·V, for the numerator N of each index and a guess I at that index, and
    then V. So the error of V counts only as far as the guess is wrong. In each column, V is taken
    at the two points whose product is in N, which cancels most noise.
    """

    def __init__(self, groundwork: Groundwork, groups: SourceGroups, guess: Floats) -> None:
        origins = np.tile(np.arange(len(groundwork.centre)), 2 * len(groups) + 1)
        sizes = groundwork.deviation[origins] ** 2
        super().__init__(groundwork, origins, np.full_like(origins, 2), sizes)
        self._centre, self._groups, self._guess = groundwork.centre, groups, guess
        self.solves_per_value = 2 + len(groups) - (len(groups.labels) == source_count(self.inner))
        self.dimension, self.lookahead = self.dimension and 2 * self.dimension, 2 * self.lookahead

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        given = np.array(variables)
        names, place = np.unique((given + 1) // 2, return_inverse=True)
        pair = np.zeros((2, len(points), len(names)))
        pair[1 - given % 2, :, place] = points.T
        y, z = pair

        def at(from_z: Mask | bool) -> Floats:
            return change(tuple(names.tolist()), np.where(from_z, z, y)) - self._centre

        at_y, at_z = at(False), at(True)
        groups = self._groups.of(source_of(self.inner, names))
        members = groups == np.arange(len(self._groups))[:, None]
        mixed = np.array([at(own) if own.any() else at_y for own in members])
        first_guess, total_guess = np.split(self._guess[:, None], 2)
        first = at_z * (mixed - at_y) - first_guess * (at_z**2 + mixed**2) / 2
        total = (mixed - at_y) ** 2 / 2 - total_guess * (at_y**2 + mixed**2) / 2
        return np.hstack([*first, *total, (at_y**2 + at_z**2) / 2])

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        own = (np.array(variables) + 1) // 2
        found, rows = super().survey(range(own[0], own[-1] + 1)), own - own[0]
        return Survey(found.main_effect[rows] / 2, found.peak[rows], found.solves, found.rest)

    def family(self, variable: int) -> Family:
        return super().family((variable + 1) // 2)

    def group_of(self, variables: Ints) -> Ints:
        return super().group_of((variables + 1) // 2)

    def first_level(self, variable: int | None = None) -> int:
        return super().first_level(variable and (variable + 1) // 2)


def surveyed_shares(groundwork: Groundwork) -> Floats:
    """Each source's share of the main effects, which is about its share of the variance."""
    shares = quotient(groundwork.ranking.by_variable[1:], groundwork.main_effect)
    variables = np.arange(1, len(shares) + 1)
    return summed_by_source(groundwork.integrand, variables, shares * groundwork.varies)


def pick_freeze(groundwork: Groundwork) -> Indices:
    """A rough pass gives the guesses, and tests the survey's choice of the sources to list."""
    rtol, count = groundwork.rtol, source_count(groundwork.integrand)
    shares = surveyed_shares(groundwork)
    groups = SourceGroups.suited(shares, max(rtol, 1 / 64), count)
    while True:
        guess = np.zeros((2 * len(groups), len(groundwork.varies)))
        rough, listed = _sampled(groundwork, groups, guess, max(rtol, _ROUGHLY)), len(groups.labels)
        if rough.reason:
            return rough
        total, surveyed_rest = rough.total, 1 - shares[:listed].sum(axis=0)
        overlooked = (total.value[-1] - total.error[-1] > 2 * surveyed_rest + rtol).any()
        if overlooked and 2 * listed <= _MOST_GROUPS:
            groups = SourceGroups(np.arange(min(2 * listed, count or _MOST_GROUPS)))
        elif len(groups) <= listed and (total.value[-2] > rtol / 4).any():
            groups = SourceGroups(np.arange(listed))  # Those that share a group matter together.
        elif rough.error <= rtol:
            return rough
        else:
            found = _sampled(groundwork, groups, np.vstack([rough.first.value, total.value]), rtol)
            return min(found, rough, key=lambda own: own.error)._replace(reason=found.reason)


def _sampled(groundwork: Groundwork, groups: SourceGroups, guess: Floats, rtol: float) -> Indices:
    """The index is I + E[N − I·V]/E[V], so its error is (e_N + |index − I|·e_V)/(V − e_V)."""
    shares = np.append(np.full(len(guess), 0.8 * rtol), min(2 * rtol, _ROUGHLY))
    absolute = np.outer(shares, np.maximum(groundwork.deviation, groundwork.noise) ** 2).ravel()
    run = DerivedRun(Pairs(groundwork, groups, guess), Tolerance(absolute, 0 * absolute))
    if run.settings.cubature.rule == "auto" and run.integrand.measure == "uniform":
        # Interlacing and crowded ends help only where F is smooth, and then a surrogate will do.
        run.settings = replace(run.settings, cubature=replace(run.settings.cubature, rule="sobol"))
    means = run.by_sampling()
    *numerators, variance = means.value.reshape(len(shares), -1)
    *errors, variance_error = means.error.reshape(len(shares), -1)
    corrections = quotient(np.array(numerators), variance)
    with np.errstate(invalid="ignore"):
        error = quotient(
            errors + np.abs(corrections) * variance_error, variance - variance_error, 1
        )
    return Indices.of(
        groups, Estimate(guess + corrections, error * groundwork.varies, means.reason)
    )
