"""What the sampling methods share: a telescoping sum over rungs, refined to a tolerance.

    E[F] ≈ offset + E[rung₀] + Σ_k E[rung_k − rung_(k−1)]

The tolerance is lowered in stages, so that a run that is stopped has a balanced estimate.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple

import numpy as np

from mdfem.errors import RangeError
from mdfem.methods.monitor import Monitor
from mdfem.methods.sampling.bias import Discretisation, Discretiser
from mdfem.methods.sampling.samples import Exhausted, Rung, Sampler, half_width, standard_error
from mdfem.parallel.workers import Workers
from mdfem.result import ErrorParts, Result, Term
from mdfem.settings import Settings, Tolerance

SOLVER_SHARE = 0.01
"""The share of the tolerance that iterative solvers may use."""
_STAGE = 32
_FIRST_PAIRS, _CORRECTION_PAIRS = 128, 16
_ALLOWANCE = 0.25
"""The share of a stage's work that each pilot and first sample of the next one gets.

Where a coefficient comes near zero, the mesh error lies at rare points that a few would miss.
"""
_FASTEST = 4
"""A standard error that falls by more when the points double is taken for luck."""

Builder = Callable[[Sampler, Rung, int, float], Sequence[Rung]]
"""Given the last rung, the coarsest useful level and the tolerance, the rungs to sum over."""


class _Difference:
    """One rung less the one before it, if there is one."""

    def __init__(self, sampler: Sampler, rungs: Sequence[Rung], accuracy: float) -> None:
        self._sampler = sampler
        pairs = _FIRST_PAIRS if len(rungs) == 1 else _CORRECTION_PAIRS
        self.sample = sampler.draw(rungs, pairs, accuracy)
        self.error = self._measured = 0.0
        self._update(0)

    def refine(self, goal: float) -> None:
        """Double the points, or at once twice if even the fastest fall would not reach `goal`."""
        m, sampler = self.sample.m, self._sampler
        far = half_width([self.error], sampler.replications) > _FASTEST**2 * goal
        doublings = 2 if far and m + 2 <= sampler.sets.largest_m else 1
        self.sample.grow(m + doublings)
        self._update(doublings)

    def _update(self, doublings: int) -> None:
        replications = self.sample.means[-1] - self.sample.means[:-1].sum(axis=0)
        self.value = math.fsum(replications) / len(replications)
        before, self._measured = self._measured, standard_error(replications)
        self.error = max(self._measured, before / _FASTEST**doublings)

    @property
    def gain(self) -> float:
        """Proportional to the variance that a doubling removes in a second."""
        return self.error**2 / self.sample.seconds

    def term(self) -> Term:
        rung, count = self.sample.rungs[-1], self._sampler.replications
        return Term(
            tuple(sorted(rung.variables)),
            self.value,
            2 * count * 2**self.sample.m,
            rung.level,
            self._sampler.integrand.width(rung.level),
            self.sample.cost,
            half_width([self.error], count),
        )


class Ladder:
    """One run. It keeps the best estimate so far."""

    def __init__(
        self, workers: Workers, tolerance: Tolerance, settings: Settings, build: Builder
    ) -> None:
        self._monitor = Monitor(workers.integrand, tolerance, settings)
        self._sampler = Sampler(workers, self._monitor, settings)
        self._discretiser, self._build = Discretiser(self._sampler), build
        self._sampler.aim(self._discretiser.importance)
        self._terms: list[Term] = []
        self._standard_error: float | None = None
        self._floor = self._discretiser.importance.omitted[0]

    def run(self) -> Result:
        first, reason = self._record_anchor(), None
        try:
            self._descend(first.truncation / _STAGE or first.finite_element)
        except (Exhausted, RangeError) as stop:
            reason = str(stop)
        if not self._terms:
            self._record_anchor()
        return self._monitor.result(reason, self._terms, self._standard_error)

    def _record_anchor(self) -> ErrorParts:
        """The estimate before any sample."""
        importance, anchor = self._discretiser.importance, self._discretiser.anchor
        mass = float(importance.mass[:, 0].sum()) + importance.tail[0] + importance.omitted[0]
        parts = ErrorParts(mass, 0.0, anchor.error)
        self._monitor.record(np.array([anchor.value]), np.array(astuple(parts))[:, None], None)
        return parts

    def _goal(self) -> float:
        """How small the errors above the floor must become."""
        room = self._monitor.epsilon - self._floor
        return room if room > 0.05 * self._monitor.epsilon else self._floor / 2

    def _descend(self, tolerance: float) -> None:
        """Work in stages, from about `tolerance` down. Return only on convergence."""
        monitor, importance = self._monitor, self._discretiser.importance
        while True:
            goal = self._goal()
            stages = math.floor(
                (math.log(max(tolerance, goal)) - math.log(goal)) / math.log(_STAGE)
            )
            tolerance = math.exp(math.log(goal) + stages * math.log(_STAGE)) if stages else goal
            chosen = self._discretiser.choose(tolerance)
            self._floor = chosen.omitted + chosen.rounding
            tolerance = max(tolerance, self._goal()) if stages else self._goal()
            met = self._sample(chosen, tolerance)
            if not importance.decays:
                raise Exhausted(importance.reason or "The modes do not decay.")
            if monitor.history[-1].error_parts.total <= monitor.epsilon and self._terms:
                return
            if not met and chosen.reason:
                raise Exhausted(chosen.reason)
            hopeless = chosen.rounding > chosen.omitted and math.isinf(monitor.goal(self._floor))
            if hopeless or (met and tolerance <= self._goal()):
                raise Exhausted(monitor.floor_reason(chosen.rounding, chosen.omitted))
            tolerance /= 2

    def _sample(self, chosen: Discretisation, tolerance: float) -> bool:
        """Add points until the error is within the tolerance, or is mostly bias. True if within."""
        sampler, rungs = self._sampler, [chosen.rung]
        differences, mesh = [], chosen.finite_element
        if chosen.rung.variables:
            rungs = list(self._build(sampler, chosen.rung, self._discretiser.base, tolerance))
            accuracy = SOLVER_SHARE * tolerance / (2 * len(rungs) - 1)
            differences = [_Difference(sampler, pair, accuracy) for pair in _pairs(rungs)]
            mesh += SOLVER_SHARE * tolerance * bool(sampler.integrand.finest_level)
        bias = chosen.truncation + mesh
        met = bias < 0.9 * tolerance
        goal = 0.999 * tolerance - bias if met else bias / 2
        while True:
            cubature = half_width([d.error for d in differences], sampler.replications)
            truncation = chosen.truncation + chosen.omitted
            self._keep(chosen, differences, ErrorParts(truncation, cubature, mesh, chosen.rounding))
            if cubature <= goal:
                sampler.allowance = _ALLOWANCE * sum(d.sample.seconds for d in differences)
                return met
            max(differences, key=lambda difference: difference.gain).refine(goal)

    def _keep(
        self, chosen: Discretisation, differences: Sequence[_Difference], parts: ErrorParts
    ) -> None:
        if self._terms and parts.total >= self._monitor.history[-1].error_parts.total:
            return
        integrand, level = self._monitor.integrand, self._discretiser.anchor_level
        anchor = Term((), chosen.offset, 1, level, integrand.width(level), integrand.cost(level))
        self._terms = [anchor, *(difference.term() for difference in differences)]
        self._standard_error = math.hypot(*(difference.error for difference in differences))
        self._monitor.record(
            np.array([math.fsum(term.value for term in self._terms)]),
            np.array(astuple(parts))[:, None],
            None,
        )


def _pairs(rungs: Sequence[Rung]) -> Iterator[Sequence[Rung]]:
    return (rungs[max(0, k - 1) : k + 1] for k in range(len(rungs)))
