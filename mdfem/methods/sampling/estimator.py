"""What the sampling methods share: a telescoping sum, refined until it meets the tolerance.

    E[F] ≈ offset + E[A₀] + Σ_k E[A_k − A_(k−1)]

The last approximation A has the variables and the mesh that the tolerance needs. A run has
converged when, for every output, the measured truncation and mesh errors and the half-width of
the sum's confidence interval add up to no more than its tolerance. That tolerance is approached
in stages, so that a run that is stopped has a balanced estimate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Monitor
from mdfem.methods.sampling.approximations import Approximation, ControlVariate, Sampled
from mdfem.methods.sampling.exploration import explore
from mdfem.methods.sampling.intervals import Mean, half_width, quotient
from mdfem.methods.sampling.meshes import MeshChooser
from mdfem.methods.sampling.ranking import Ranking
from mdfem.methods.sampling.samples import PILOT_PAIRS, Exhausted, Sample, Sampler
from mdfem.methods.sampling.truncation import Truncator
from mdfem.parallel.workers import Workers
from mdfem.result import Result, Term
from mdfem.settings import Settings
from mdfem.types import Floats

_TRUNCATION, _MESH, _SOLVER, _MOST_BIAS = 0.2, 0.3, 0.01, 0.8
"""Shares of the tolerance. The interval gets all that they leave unused."""
_STAGE = 32
_FIRST_PAIRS = 128
_ALLOWANCE = 0.25
"""The share of a stage's work that each pilot and first sample of the next one gets.

Where a coefficient comes near zero, errors lie at rare points that a few would miss.
"""
_HOPELESS_SECONDS = 0.25
"""The model time that a run may spend once rounding has put its tolerance out of reach."""

Telescope = Callable[["Estimator", Approximation, Floats], Sequence[Sampled]]
"""Given the last approximation and the solvers' tolerance, the approximations to sum over."""


class Correction:
    """The mean of the last approximation of a sample, less the one before it if there is one."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._signs = (-1, 1)[-len(sample.approximations) :]
        self.mean = Mean.of(sample, self._signs)

    def refine(self, goal: Floats) -> None:
        """Double the points, or at once twice if even a fall like n^−2 would not reach `goal`."""
        m, largest = self.sample.m, self.sample.sampler.sets.largest_m
        far = (self.mean.half_width > 16 * goal).any() and m + 2 <= largest
        self.sample.grow(m + 1 + bool(far))
        self.mean = Mean.of(self.sample, self._signs)

    def term(self) -> Term:
        sample, last = self.sample, self.sample.approximations[-1]
        assert isinstance(last, Approximation)
        return Term(
            tuple(np.sort(last.variables).tolist()),
            float(self.mean.value[0]),
            2 * sample.pairs,
            last.level,
            sample.sampler.integrand.width(last.level),
            sample.cost,
            float(self.mean.half_width[0]),
        )


class Estimator:
    """One run. The monitor is given each estimate that is better than its last."""

    def __init__(
        self, workers: Workers, monitor: Monitor, importance: Importance, settings: Settings
    ) -> None:
        self._monitor, self._importance = monitor, importance
        self.ranking, self.base = Ranking(importance, workers.integrand), monitor.base_level()
        self.sampler = Sampler(workers, monitor, settings, self.ranking.peaks)
        self._truncator = Truncator(self.sampler, self.ranking, self.base)
        self._meshes = MeshChooser(self.sampler, self.base)
        self.corrections: list[Correction] = []
        """Those of the best estimate. Their samples hold the values and weights of each level."""
        self.known: Floats | None = None
        """The part of the best estimate that was not sampled: the control's mean, or F(0)."""
        self._terms: list[Term] = []
        self._standard_error: float | None = None
        self._constant: dict[int, str] = {}
        self._estimate = self._meshes.anchors[0]
        self._error = self.ranking.left()[0] + importance.omitted
        self._floor, self._fresh = importance.omitted, not monitor.history

    def run(self, telescope: Telescope) -> Result:
        reason = None
        if self._fresh:
            self._record_anchor()
        try:
            self._explore()
            while not self._stage(telescope):
                pass
        except (Exhausted, UnavailableError) as stop:
            reason = str(stop)
        if self.known is None:
            self._monitor.record(self._monitor.estimate, self._monitor.parts, self._active_set_size)
        names = ["The answer", *(f"outputs.{name}" for name in self._monitor.integrand.outputs)]
        for column in self._constant:
            if not (reason or self._monitor.allowed[column]):
                reason = f"{names[column]} seems to be 0, and 0 meets no relative tolerance. "
                reason += "Give an epsilon too."
        result = self._monitor.result(reason, self._terms, self._standard_error)
        assumed = (f"{names[column]} {text}" for column, text in self._constant.items())
        return replace(result, warnings=(*result.warnings, *assumed))

    @property
    def _active_set_size(self) -> int | None:
        return self._monitor.history[-1].active_set_size if self._monitor.history else None

    def _record_anchor(self) -> None:
        """The estimate before any sample."""
        parts = np.zeros((4, len(self._error)))
        parts[0] = self._error
        parts[2] = np.abs(self._estimate) * bool(self._monitor.integrand.finest_level)
        self._monitor.record(self._estimate, parts, None)

    def _explore(self) -> None:
        if not len(self.ranking):
            return
        horizon, anchor = self._truncator.horizon(self.base), self._meshes.anchors[0]
        resolved = self.ranking.resolved(horizon, self.base, 2)
        found = explore(self.sampler, resolved, self.ranking.leading(horizon, self.base), anchor)
        self._constant, self._estimate = found.constant, anchor + found.mean
        self._error = np.maximum(self._error, np.abs(found.mean))
        self._meshes.size = np.abs(anchor) + found.size

    def _goal(self) -> Floats:
        """How small the errors above the floor must become, or may if the floor leaves no room."""
        allowed = self._monitor.tolerance.at(self._estimate)
        # An answer that may be 0 gives a relative tolerance no scale but its error.
        unsure = (np.abs(self._estimate) <= self._error) & (self._monitor.tolerance.absolute == 0)
        allowed = np.where(unsure, self._monitor.tolerance.at(self._error), allowed)
        return np.where(self._floor < 0.95 * allowed, allowed - self._floor, self._floor / 2)

    def _stage(self, telescope: Telescope) -> bool:
        """Lower the error by a large factor, or to the tolerance. True on convergence."""
        self._floor = np.maximum(self._floor, self._meshes.noise(self._meshes.finest))
        ahead = quotient(self._error - self._floor, self._goal()).max()
        slack = float(_STAGE) ** max(0, math.floor(math.log(np.clip(ahead, 1, 1e300), _STAGE)) - 1)
        tolerance, meshes = slack * self._goal(), self._meshes
        truncation = self._truncator.choose(_TRUNCATION * tolerance, meshes.noise(meshes.finest))
        spare = _MOST_BIAS * tolerance - truncation.error
        mesh = meshes.choose(truncation.approximation, _MESH * tolerance, spare)
        rounding = meshes.noise(meshes.finest)
        self._floor = truncation.omitted + rounding
        last, accuracy = truncation.approximation.on(mesh.level), _SOLVER * tolerance
        terms = list(telescope(self, last, accuracy)) if len(last) else []
        solver = accuracy * bool(terms and self._monitor.integrand.finest_level)
        bias = [truncation.error + truncation.omitted, 0 * solver, mesh.error + solver, rounding]
        met = self._sample(terms, mesh.offset, np.array(bias), slack, accuracy)
        if not self._importance.decays:
            raise Exhausted(self._importance.reason or "The modes do not decay.")
        if (self._error <= self._monitor.tolerance.at(self._estimate)).all():
            return True
        if not met and (reason := truncation.reason or mesh.reason):
            raise Exhausted(reason)
        stuck = self._floor >= 0.95 * self._monitor.tolerance.at(self._estimate)
        hopeless = (stuck & (rounding > truncation.omitted)).any()
        if (met and slack == 1 and (stuck & (self._floor > 0)).any()) or (
            hopeless and self.sampler.seconds > _HOPELESS_SECONDS
        ):
            column = np.argmax(stuck & (self._floor > 0))
            raise Exhausted(
                self._monitor.floor_reason(rounding[column], truncation.omitted[column])
            )
        return False

    def _sample(
        self,
        terms: Sequence[Sampled],
        offset: Floats,
        parts: Floats,
        slack: float,
        accuracy: Floats,
    ) -> bool:
        """Add points until each error meets its goal or is mostly bias. True if all meet it."""
        sampler, known = self.sampler, offset
        groups = [(term,) for term in terms[:1] if isinstance(term, Approximation)]
        if terms and isinstance(terms[0], ControlVariate):
            known, offset = terms[0].control.mean, offset + terms[0].mean
        corrections = [
            Correction(
                sampler.draw(group, PILOT_PAIRS if k else _FIRST_PAIRS, accuracy / (2 * len(terms)))
            )
            for k, group in enumerate([*groups, *pairwise(terms)])
        ]
        bias = parts.sum(axis=0) - self._floor
        while True:
            errors = [0 * offset, *(correction.mean.error for correction in corrections)]
            parts[1] = half_width(errors, sampler.replications)
            values = np.array([offset, *(correction.mean.value for correction in corrections)])
            self._estimate, self._error = np.array([*map(math.fsum, values.T)]), parts.sum(axis=0)
            self._keep(corrections, offset, known, parts.copy())
            tolerance = slack * self._goal()
            met = bias <= 0.9 * tolerance
            goal = np.where(met, 0.999 * tolerance - bias, bias / 2)
            if (parts[1] <= goal).all():
                sampler.allowance = _ALLOWANCE * sum(c.sample.seconds for c in corrections)
                return bool(met.all())
            weights = quotient(np.ones_like(goal), goal) * (parts[1] > goal)
            gains = [(c.mean.error * weights).max() / c.sample.seconds**0.5 for c in corrections]
            corrections[np.argmax(gains)].refine(goal)

    def _keep(
        self, corrections: list[Correction], offset: Floats, known: Floats, parts: Floats
    ) -> None:
        """Record the present estimate, unless the last is better and this does not refute it."""
        monitor, allowed = self._monitor, self._monitor.tolerance.at(self._estimate)
        old, new = (quotient(e, self._goal()).max() for e in (monitor.error, self._error))
        refuted = (np.abs(self._estimate - monitor.estimate) > self._error + monitor.error).any()
        first = self._fresh and self.known is None
        if not (first or new < old or refuted or (self._error <= allowed).all()):
            return
        integrand, level = monitor.integrand, self._meshes.finest
        anchor = Term((), float(offset[0]), 1, level, integrand.width(level), integrand.cost(level))
        self.corrections, self.known = corrections, known
        self._terms = [anchor, *(correction.term() for correction in corrections)]
        self._standard_error = math.hypot(*(c.mean.error[0] for c in corrections))
        monitor.record(self._estimate, parts, self._active_set_size)
        if reason := monitor.vanishing():
            raise Exhausted(reason)
