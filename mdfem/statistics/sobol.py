"""Sobol' indices from a chaos expansion S, corrected by samples of R = F − S.

For the projection P on some ANOVA terms, let I be the index of S. That of F is

    I + (2·E[(PS − I·(S − E S))·R] + ‖PR‖² − I·Var R) / Var F.

PS is a known polynomial, so the mean can be sampled, and ‖PR‖² lies between 0 and E[R²]. Hence S
need be right only to about √rtol standard deviations. Where no such S is found, F is sampled by
picking and freezing.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.arithmetic import quotient
from mdfem.settings import Tolerance
from mdfem.statistics.derived import Change, Derived, Source
from mdfem.statistics.pick_freeze import Indices, expected_solves, listed, pick_freeze
from mdfem.statistics.study import Study
from mdfem.statistics.surrogate import fair_solves, fits, square_error
from mdfem.statistics.variance import VarianceEstimate
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Ints, Mask, Variables

FIT = 0.25
"""The E[R²] to aim at, in rtol·Var F."""
_MOST_SQUARE, _SQUARE, _CROSS = 0.5, 0.2, 0.5
"""In the same unit: the E[R²] that may do, its tolerance, and that of each correction."""
_SLIGHT = 0.05
"""The correction of an index below this share of rtol is bounded by Cauchy and Schwarz."""
_MOST_LISTED = 1024


class Corrections(Derived):
    """R² for each output, and then R times each column of `weights`."""

    def __init__(
        self,
        source: Source,
        surrogate: ChaosExpansion,
        weights: Floats,
        origins: Ints,
        sizes: Floats,
    ) -> None:
        self._count, variance = len(source.anchor), source.deviation**2
        columns = np.append(np.arange(self._count), origins)
        super().__init__(source, columns, np.append(variance, sizes * variance[origins]))
        table = np.hstack([surrogate.coefficients, weights])
        self._polynomials = ChaosExpansion(
            surrogate.factors, surrogate.degrees, table, surrogate.measure
        )
        self.extra_seconds = self._polynomials.seconds

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        table, count = self._polynomials(variables, points), self._count
        residual = change(variables, points) - table[:, :count]
        table[:, :count] = residual
        return table * residual[:, self._origins]


def sobol_indices(study: Study, known: VarianceEstimate) -> Indices:
    """Where F may have kinks, no polynomial need come close, so the search for one is limited."""
    limited, found = known.sampled and study.run.evidence.may_jump.any(), None
    solves = fair_solves(study, expected_solves(study, known)) if limited else math.inf
    with study.account.within(solves=solves), suppress(Exhausted):
        for found in _by_surrogates(study, known):
            if (found.error[:, known.variance > 0] <= study.rtol).all():
                return found._replace(reason=None)
    if found and found.reason and (not limited or study.account.overrun()):
        return found._replace(reason=study.account.overrun() or found.reason)
    return pick_freeze(study, known)


def _by_surrogates(study: Study, known: VarianceEstimate) -> Iterator[Indices]:
    allowed = _MOST_SQUARE * study.rtol
    for fit in fits(study, known, FIT * study.rtol):
        assert fit.surrogate is not None
        if fit.sampled:
            square = square_error(study, fit.surrogate, allowed)
            if (square > allowed * known.variance)[known.variance > 0].any():
                continue
        yield (found := _corrected(study, known, fit.surrogate))
        if found.reason:
            return


def _corrected(study: Study, known: VarianceEstimate, surrogate: ChaosExpansion) -> Indices:
    rtol, variance, outputs = study.rtol, known.variance, len(known.variance)
    squares = surrogate.coefficients**2 * (variance > 0)
    squares[0] = 0
    shares = quotient(squares, squares.sum(axis=0))
    totals = np.zeros((surrogate.factors.max() + 1, outputs))
    np.add.at(totals, surrogate.factors, shares[:, None])
    count = listed(totals[1:], rtol / 2, study.integrand.dimension, _MOST_LISTED)
    members = _members(surrogate, count)
    indices = (members @ shares).clip(0, 1)

    rows, origins = np.nonzero(np.minimum(indices, 1 - indices) > _SLIGHT * rtol)
    weights = 2 * (members[rows].T - indices[rows, origins]) * surrogate.coefficients[:, origins]
    weights[0] = 0
    balance = indices * (1 - indices)
    derived = Corrections(study.source, surrogate, weights, origins, balance[rows, origins])
    absolute = rtol * np.append(_SQUARE * variance, _CROSS * variance[origins])
    absolute[:outputs] = np.where(variance > 0, absolute[:outputs], study.noise)
    means = study.sample(derived, Tolerance(absolute, 0 * absolute))

    least = np.maximum(variance - known.error, variance / 4)
    square = quotient(np.maximum(means.value, 0)[:outputs] + means.error[:outputs], least)
    error = 2 * np.sqrt(balance * np.minimum(square, 1))
    corrections = means.value[outputs:] / variance[origins]
    doubt = (means.error[outputs:] + np.abs(corrections) * known.error[origins]) / least[origins]
    error[rows, origins] = doubt
    error += np.maximum(indices, 1 - indices) * square
    indices[rows, origins] += corrections
    return Indices.of(indices, error, study.integrand.dimension, means.reason)


def _members(surrogate: ChaosExpansion, count: int) -> Mask:
    """For each index, in the order of `Indices`, the polynomials that it counts."""
    factors = surrogate.factors
    total = np.zeros((count + 2, len(factors)), dtype=bool)
    total[np.minimum(factors, count + 1), np.arange(len(factors))[:, None]] = True
    alone = np.count_nonzero(factors, axis=1) == 1
    return np.vstack([total[1:-1] & alone, total[1:]])
