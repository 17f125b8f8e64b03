"""Var F = E[D²] − E[D]², for D = F − F(0) − c and a constant c that makes E[D] small."""

from typing import NamedTuple

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.samples import ANTITHETIC
from mdfem.settings import Tolerance
from mdfem.statistics.derived import Change, Derived, Source
from mdfem.statistics.study import Means, Study
from mdfem.types import Floats, Variables

_PILOT_M, _DECILE_M, _PILOT_VARIABLES = 1, 4, 32
_ATTEMPTS = 4
_MEAN, _SQUARE = 0.4, 0.8
"""The tolerances of E[D] and E[D²], in rtol·σ and rtol·σ². They suffice while |E[D]| < σ/5."""
_PRUNED, _FEW = 0.02, 1000
"""The share of its mean square error that a surrogate of over so many terms gives up for speed."""


class VarianceEstimate(NamedTuple):
    """An entry for each output."""

    centre: Floats
    """E[F − F(0)]."""
    variance: Floats
    """Exactly 0 for an output that does not vary."""
    error: Floats
    reason: str | None
    surrogate: ChaosExpansion | None
    """Of F − F(0)."""
    sampled: bool
    """False if the surrogate is as good as the variance."""
    samples: int = 0
    """The solves that sampling took."""


class Deviations(Derived):
    """D for each output, and then D²."""

    def __init__(self, source: Source, centre: Floats) -> None:
        sigma = source.deviation
        size = np.where(sigma > 0, sigma, source.main_effect * source.run.evidence.may_jump)
        super().__init__(source, np.tile(np.arange(len(centre)), 2), np.append(size, size**2))
        self._centre = centre

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        deviations = change(variables, points) - self._centre
        return np.hstack([deviations, deviations**2])


def spread(study: Study, rtol: float, terms_rtol: float) -> VarianceEstimate:
    """The variance to `rtol`. Anchored terms, while they pay, are taken on to `terms_rtol`."""
    changes = _pilot(study, _PILOT_M)
    study.learn(changes.std(axis=0))
    centre, best = changes.mean(axis=0), None
    for _ in range(_ATTEMPTS):
        derived = Deviations(study.source, centre)
        means = Means(centre, centre, None)
        if study.has_surrogate:
            means = study.terms(derived, _tolerance(study, terms_rtol))
        before = study.account.solves
        if means.sampled and not means.reason:
            sampled = study.sample(derived, _tolerance(study, rtol), means.surrogate)
            means = sampled._replace(surrogate=means.surrogate)
        found = _spread(study, centre, means, terms_rtol)._replace(
            samples=study.account.solves - before
        )
        if found.reason and best:
            return best._replace(reason=found.reason)
        best, centre = found, found.centre
        study.learn(np.sqrt(found.variance))
        met = (found.error <= rtol * (found.variance - found.error)) | (found.variance == 0)
        if found.reason or met.all():
            return found
    return found._replace(reason="Its estimates did not settle. It may be infinite.")


def refit(study: Study, known: VarianceEstimate, rtol: float) -> VarianceEstimate:
    """The same with a surrogate that aims at a mean square error of `rtol` times the variance."""
    means = study.terms(Deviations(study.source, known.centre), _tolerance(study, rtol))
    found = _spread(study, known.centre, means, rtol)
    return known._replace(surrogate=found.surrogate, sampled=found.sampled, reason=found.reason)


def least_spread(study: Study, known: VarianceEstimate | None) -> VarianceEstimate | None:
    """With lower bounds in place of the variances that are not known, if there are positive ones.

    Two tails of probability p that lie d apart have a variance of at least p·d²/2.
    """
    changes = _pilot(study, _DECILE_M)
    low, centre, high = np.quantile(changes, [0.1, 0.5, 0.9], axis=0)
    variance, error = 0.1 * (high - low) ** 2 / 2, 0 * centre
    missing = np.ones(len(centre), bool) if known is None else ~(known.error <= known.variance)
    if (variance <= study.noise**2)[missing].any():
        return None
    if known is not None:
        variance, error = np.where(missing, [variance, error], [known.variance, known.error])
    study.learn(np.sqrt(variance))
    return VarianceEstimate(centre, variance, error, None, None, True)


def _pilot(study: Study, m: int) -> Floats:
    """F − F(0) at 2^m pairs of points in each replication, with a row for each point."""
    run, leading = study.run, study.ranking.leading(_PILOT_VARIABLES, study.base)
    sample = run.sample(run.design(ANTITHETIC), [leading], study.source.accuracy)
    sample.grow(m)
    return sample.values.reshape(study.integrand.columns, -1).T


def _tolerance(study: Study, rtol: float) -> Tolerance:
    noise = study.noise
    absolute = np.append(np.maximum(_MEAN * rtol * study.source.deviation, noise), noise**2)
    return Tolerance(absolute, np.repeat([rtol, _SQUARE * rtol], len(noise)))


def _spread(study: Study, centre: Floats, means: Means, terms_rtol: float) -> VarianceEstimate:
    (mean, square), (mean_error, square_error) = np.split(means.value, 2), np.split(means.error, 2)
    with np.errstate(invalid="ignore"):
        error = square_error + (2 * np.abs(mean) + mean_error) * mean_error
    constant = square + error <= (4 * study.noise) ** 2
    # A variance that is lost in its error is not thereby known to be 0.
    variance = np.maximum(square - mean**2, study.noise**2 * 2) * ~constant
    surrogate = means.surrogate
    if surrogate is not None:
        coefficients = surrogate.coefficients[:, : len(centre)].copy()
        coefficients[0] += centre
        surrogate = ChaosExpansion(
            surrogate.factors, surrogate.degrees, coefficients, surrogate.measure
        )
        if len(coefficients) > _FEW:
            surrogate = surrogate.pruned(_PRUNED * terms_rtol * variance)
    error = np.where(constant, 0.0, error)
    return VarianceEstimate(centre + mean, variance, error, means.reason, surrogate, means.sampled)


def deviation_error(variance: Floats, error: Floats) -> Floats:
    """That of √variance."""
    root = np.sqrt(variance)
    return np.minimum(
        quotient(error, root + np.sqrt(np.maximum(variance - error, 0))), np.sqrt(error)
    )
