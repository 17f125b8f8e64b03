"""Sobol' indices from a chaos expansion S, corrected by samples of the residual R = F − S.

An index is ‖PF‖²/Var F, where P projects on some terms of the ANOVA decomposition. Let I be that
index of S, which is a sum of squared coefficients. Putting F = S + R gives that of F as

    I + (2·E[(PS − I·(S − E S))·R] + ‖PR‖² − I·Var R) / Var F.

PS is a known polynomial, so the mean can be sampled, and ‖PR‖² lies between 0 and E[R²]. Hence S
need be right only to about √rtol standard deviations. Where no such S is found, or the method
has none, `pick_freeze` samples F itself.

The samples allow for the variables that S lacks, so the index of a field is that of all its modes.
"""

from contextlib import suppress

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.arithmetic import quotient
from mdfem.settings import Tolerance
from mdfem.statistics.derived import Change, Derived, DerivedRun, Estimate
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.groups import Indices, SourceGroups
from mdfem.statistics.pick_freeze import pick_freeze
from mdfem.statistics.sources import source_count, source_of, summed_by_source
from mdfem.statistics.variance import surrogates
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Ints, Mask, Variables

FIT, _MOST_SQUARE = 0.25, 0.5
"""In units of rtol·Var F, the E[R²] to aim at and the largest that may do."""
_SQUARE, _CROSS = 0.2, 0.5
"""In the same units, the tolerances of E[R²] and of each correction."""


class ResidualProducts(Derived):
    """R² for each output, and then R times each of some polynomials in the basis of S."""

    def __init__(
        self, groundwork: Groundwork, surrogate: ChaosExpansion, weights: Floats, origins: Ints
    ) -> None:
        """`weights` has the coefficients of each polynomial, and `origins` the output of its R."""
        sigma, self._count = groundwork.deviation, len(groundwork.deviation)
        super().__init__(
            groundwork,
            np.append(np.arange(self._count), origins),
            np.repeat([2, 1], [self._count, len(origins)]),
            np.append(sigma**2, sigma[origins] * np.linalg.norm(weights, axis=0) / 2),
        )
        table = np.hstack([surrogate.coefficients, weights])
        self._polynomials = ChaosExpansion(
            surrogate.factors, surrogate.degrees, table, self.measure, surrogate.families
        )
        self.extra_seconds = self._polynomials.seconds

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        table = self._polynomials(variables, points)
        table[:, : self._count] = change(variables, points) - table[:, : self._count]
        return table * table[:, self.origins]


def sobol_indices(groundwork: Groundwork, variance: Estimate) -> Indices:
    if groundwork.solver is None:
        return pick_freeze(groundwork)
    rtol, found = groundwork.rtol, None
    with suppress(Exhausted):
        for surrogate in surrogates(groundwork, FIT * rtol):
            close = groundwork.residual_deviation() ** 2 <= _MOST_SQUARE * rtol * variance.value
            if groundwork.surrogate_converged or close[groundwork.varies].all():
                found = _corrected(groundwork, variance, surrogate)
                if found.reason or found.error <= rtol:
                    break
    if found and (found.error <= rtol or found.reason):
        return found
    return pick_freeze(groundwork)


def uncorrected(groundwork: Groundwork, surrogate: ChaosExpansion, square: Floats) -> Indices:
    """Those of S, given that E[R²] is at most the share `square` of the variance."""
    groups, _, indices = _of_surrogate(groundwork, surrogate)
    error = _cross_term_bound(indices, square) + square
    return Indices.of(groups, Estimate(indices, error * groundwork.varies))


def _corrected(groundwork: Groundwork, variance: Estimate, surrogate: ChaosExpansion) -> Indices:
    rtol, outputs, least = groundwork.rtol, len(variance.value), groundwork.least_deviation**2
    groups, members, indices = _of_surrogate(groundwork, surrogate)
    # An index near 0 or 1 needs no sampling.
    rows, origins = np.nonzero(_cross_term_bound(indices, _MOST_SQUARE * rtol) > rtol / 3)
    weights = 2 * (members[rows].T - indices[rows, origins]) * surrogate.coefficients[:, origins]
    weights[0] = 0
    scale = np.maximum(variance.value, groundwork.noise**2)
    absolute = rtol * np.append(_SQUARE * scale, _CROSS * scale[origins])
    products = ResidualProducts(groundwork, surrogate, weights, origins)
    means = DerivedRun(products, Tolerance(absolute, 0 * absolute)).by_sampling()

    square = quotient(np.maximum(means.value, 0)[:outputs] + means.error[:outputs], least, 1)
    error = _cross_term_bound(indices, square)
    corrections = means.value[outputs:] / scale[origins]
    spread = means.error[outputs:] + np.abs(corrections) * variance.error[origins]
    error[rows, origins] = quotient(spread, least[origins], 1)
    error += np.maximum(indices, 1 - indices) * square
    indices[rows, origins] += corrections
    return Indices.of(groups, Estimate(indices, error.clip(0, 1) * groundwork.varies, means.reason))


def _cross_term_bound(indices: Floats, square: Floats | float) -> Floats:
    """By Cauchy and Schwarz, 2·√(I·(1 − I)·E[R²]/Var F)."""
    return 2 * np.sqrt(indices * (1 - indices) * np.minimum(square, 1))


def _of_surrogate(
    groundwork: Groundwork, surrogate: ChaosExpansion
) -> tuple[SourceGroups, Mask, Floats]:
    """The groups; and for each index, as in `Indices.of`, the polynomials in it and its value."""
    factors, squares = surrogate.factors, surrogate.coefficients**2 * groundwork.varies
    squares[0] = 0
    shares = quotient(squares, squares.sum(axis=0))
    integrand, variables, terms = groundwork.integrand, factors[factors > 0], np.nonzero(factors)[0]
    totals = summed_by_source(integrand, variables, shares[terms])
    listed = SourceGroups.suited(totals, groundwork.rtol / 2, source_count(integrand)).labels
    groups = SourceGroups(np.arange(len(listed)))

    involved = np.zeros((len(groups), len(factors)), dtype=bool)
    own = groups.of(source_of(integrand, variables))
    involved[own[own >= 0], terms[own >= 0]] = True
    members = np.vstack([involved & (involved.sum(axis=0) == 1), involved])
    return groups, members, (members @ shares).clip(0, 1)
