"""Var F = E[D²] − E[D]², for D = F − F(0) − c and a constant c that makes E[D] small.

A sparse grid that finds E[D²] has a polynomial close to F as well, so it also fits the surrogate.
"""

import math
from collections.abc import Iterator

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.evidence import RareEvent
from mdfem.settings import Tolerance
from mdfem.statistics.derived import Change, Derived, DerivedRun, Estimate
from mdfem.statistics.groundwork import Groundwork
from mdfem.types import Floats, Variables

_MEAN, _SQUARE = 0.4, 0.8
"""The tolerances of E[D] and E[D²], in rtol·σ and rtol·σ². They suffice while |E[D]| < σ/5."""
_ATTEMPTS = 4
"""The most estimates of a variance, and the most fits of a surrogate."""
_CHEAP_SECONDS, _SECONDS_PER_NODE = 0.25, 2e-5
"""Once sampling has overtaken a sparse grid, a better fit is tried only if it is this cheap."""


class Deviations(Derived):
    """D for each output, and then D²."""

    def __init__(self, groundwork: Groundwork) -> None:
        sigma, self._centre = groundwork.deviation, groundwork.centre
        origins, degrees = np.tile(np.arange(len(sigma)), 2), np.repeat([1, 2], len(sigma))
        super().__init__(groundwork, origins, degrees, np.append(sigma, sigma**2))

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        deviations = change(variables, points) - self._centre
        return np.hstack([deviations, deviations**2])


def variance(groundwork: Groundwork, rtol: float, terms_rtol: float) -> Estimate:
    """The variance to `rtol`. A sparse grid, for as long as it pays, is taken on to `terms_rtol`.

    If the guesses at c and σ prove poor, it starts again with the values that it found.
    """
    varies = groundwork.varies
    best = Estimate(np.zeros(len(varies)), np.where(varies, np.inf, 0))
    if not varies.any():
        return best
    for _ in range(_ATTEMPTS):
        means = _means(groundwork, rtol, terms_rtol)
        mean, square = np.split(means.value, 2)
        mean_error, square_error = np.split(means.error, 2)
        with np.errstate(invalid="ignore"):
            error = square_error + (2 * np.abs(mean) + mean_error) * mean_error
        found = Estimate(np.maximum(square - mean**2, 0), np.where(varies, error, 0), means.reason)
        best = found.or_else(best) if found.reason else found
        groundwork.least_deviation = np.sqrt(np.maximum(best.value - best.error, 0))
        if np.isfinite(found.error).all():
            groundwork.centre = groundwork.centre + mean
            groundwork.deviation = np.sqrt(np.maximum(found.value, groundwork.noise**2)) * varies
        if best.reason or (best.error <= rtol * (best.value - best.error)).all():
            return best
    return best._replace(reason="Its estimates did not settle. It may be infinite.")


def surrogates(groundwork: Groundwork, rtol: float) -> Iterator[ChaosExpansion]:
    """One that aims at a mean square error of `rtol` times the variance, and then better ones."""
    account = groundwork.account
    cheap = _CHEAP_SECONDS / (groundwork.integrand.seconds(groundwork.run.base) + _SECONDS_PER_NODE)
    for attempt in range(_ATTEMPTS):
        aim, reason = rtol / 16**attempt, None
        overtaken = attempt and not groundwork.surrogate_converged
        if overtaken and groundwork.solver and groundwork.solver.size() > cheap:
            return
        if aim < groundwork.surrogate_rtol:
            with account.within(0.5, cheap if overtaken else math.inf):
                reason = _fit(groundwork, _run(groundwork, aim), aim)[0].reason
        assert groundwork.surrogate is not None
        yield groundwork.surrogate
        if reason:
            return


def deviation_error(variance: Floats, error: Floats) -> Floats:
    """The error of √variance, given that of the variance."""
    least = np.sqrt(np.maximum(variance - error, 0))
    return np.minimum(quotient(error, np.sqrt(variance) + least, np.inf), np.sqrt(error))


def _means(groundwork: Groundwork, rtol: float, terms_rtol: float) -> Estimate:
    """E[D] and E[D²]: by a sparse grid if the method has one, and else by sampling."""
    run = _run(groundwork, terms_rtol)
    means, control = _fit(groundwork, run, terms_rtol) if groundwork.solver else (None, None)
    if means is None or not (means.reason or groundwork.surrogate_converged):
        run.monitor.tolerance = _tolerance(groundwork, rtol)
        means = run.by_sampling(control)
    _pass_on_events(run, groundwork)
    return means


def _run(groundwork: Groundwork, rtol: float) -> DerivedRun:
    return DerivedRun(Deviations(groundwork), _tolerance(groundwork, rtol))


def _tolerance(groundwork: Groundwork, rtol: float) -> Tolerance:
    """An error of rtol/(1 + rtol) times the estimate is at most rtol times the true value."""
    noise, rtol = groundwork.noise, rtol / (1 + rtol)
    absolute = np.append(np.maximum(_MEAN * rtol * groundwork.deviation, noise), noise**2)
    return Tolerance(absolute, np.repeat([rtol, _SQUARE * rtol], len(noise)))


def _fit(groundwork: Groundwork, run: DerivedRun, rtol: float) -> tuple[Estimate, ChaosExpansion]:
    """The means of D and D² and their polynomials. That of D becomes the surrogate."""
    means, both = run.by_terms()
    coefficients = np.split(both.coefficients, 2, axis=1)[0].copy()
    coefficients[0] += groundwork.centre
    surrogate = ChaosExpansion(
        both.factors, both.degrees, coefficients, both.measure, both.families
    )
    groundwork.surrogate, groundwork.surrogate_rtol = surrogate, rtol
    groundwork.surrogate_converged = not means.reason and bool(np.isfinite(means.error).all())
    return means, both


def _pass_on_events(run: DerivedRun, groundwork: Groundwork) -> None:
    """D is F less a constant, so its events are those of F. They bind the later statistics."""
    evidence, count = groundwork.run.evidence, len(groundwork.centre)
    evidence.note_range(np.column_stack([run.evidence.low, run.evidence.high])[:count])
    evidence.has_edge |= run.evidence.has_edge[:count]
    for name, both in run.evidence.events.items():
        if not name.startswith("inherited"):
            event = RareEvent(*(entry[:count] for entry in both))
            known = evidence.events.get(name, event)
            evidence.events[name] = event.where(event.size > 2 * known.size, known)
