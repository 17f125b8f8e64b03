"""What the sampling methods share: a telescoping sum, refined until it meets the tolerance.

The sum ends with the variables and the mesh that the tolerance needs. A run has converged when,
for every output, the measured errors of those two choices and the half-width of the sum's
confidence interval add up to no more than its tolerance. The tolerance is approached in stages,
so that a run that is stopped has a balanced estimate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import ZERO, Exhausted, Monitor
from mdfem.methods.sampling.approximations import Approximation, Sampled
from mdfem.methods.sampling.exploration import explore
from mdfem.methods.sampling.intervals import quotient
from mdfem.methods.sampling.meshes import MeshChooser
from mdfem.methods.sampling.ranking import Ranking
from mdfem.methods.sampling.samples import Sampler
from mdfem.methods.sampling.telescope import TelescopingSum
from mdfem.methods.sampling.truncation import Truncator
from mdfem.parallel.workers import Workers
from mdfem.result import Result, Term
from mdfem.settings import Settings
from mdfem.types import Floats, Mask

_TRUNCATION, _MESH, _SOLVER, _MOST_BIAS = 0.2, 0.3, 0.01, 0.8
"""Shares of the tolerance. The interval gets all that they leave unused."""
_ROOM = 0.9
"""A bias beyond this share of the tolerance leaves the interval no room worth sampling for."""
_STAGE = 32
_ALLOWANCE = 0.25
"""The share of a stage's work that each pilot and first sample of the next one gets."""
_HOPELESS_SECONDS = 0.25
"""The model time that a run may spend once rounding has put its tolerance out of reach."""

Telescope = Callable[["Estimator", Approximation, Floats], Sequence[Sampled]]
"""Given the last approximation and the solvers' tolerance, the approximations to sum over."""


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
        self.best: TelescopingSum | None = None
        """The samples of its corrections hold the values and weights of each level."""
        self.known: Floats | None = None
        """The part of the recorded estimate that was not sampled, once one has been recorded."""
        self._terms: list[Term] = []
        self._standard_error: float | None = None
        self._constant: dict[int, str] = {}
        self._fresh = not monitor.history
        self._estimate, self._error = monitor.estimate, monitor.error
        self._floor = importance.omitted
        """The errors that no work can lower."""
        self._stalled = np.zeros(len(self._floor), dtype=bool)
        """The outputs that need a mesh or variables that cannot be had."""
        self._reason: str | None = None

    def run(self, telescope: Telescope) -> Result:
        monitor, reason = self._monitor, None
        try:
            self._explore()
            while not self._stage(telescope):
                pass
        except (Exhausted, UnavailableError) as stop:
            reason = str(stop)
        if not monitor.history:
            self._record(self._meshes.anchor(self.base), self._first_parts())
        elif monitor.history[-1].solves < monitor.solves:
            self._record(monitor.estimate, monitor.parts)
        for column in self._constant:
            if not (reason or monitor.allowed[column]):
                reason = f"{monitor.name(column)} seems to be 0, and {ZERO}"
        assumed = [f"{monitor.name(column)} {text}" for column, text in self._constant.items()]
        result = monitor.result(reason, self._terms, self._standard_error)
        return replace(result, warnings=(*result.warnings, *assumed))

    def _first_parts(self) -> Floats:
        """The errors before any is measured: all of the surveyed mass, and all of a mesh's F."""
        parts = np.zeros_like(self._monitor.parts)
        parts[0] = self.ranking.left()[0] + self._importance.omitted
        parts[2] = self._meshes.size * bool(self._monitor.integrand.finest_level)
        return parts

    def _explore(self) -> None:
        self._estimate = anchor = self._meshes.anchor(self.base)
        parts = self._first_parts()
        if len(self.ranking):
            horizon = self._truncator.horizon(self.base)
            resolved = self.ranking.resolved(horizon, self.base, 2)
            found = explore(
                self.sampler, resolved, self.ranking.leading(horizon, self.base), anchor
            )
            self._constant, self._estimate = found.constant, anchor + found.mean.value
            self._meshes.spread, parts[1] = found.size, found.mean.half_width
        self._error = parts[:2].sum(axis=0)
        if self._fresh or (parts.sum(axis=0) < self._monitor.error).all():
            self.known = anchor
            self._record(self._estimate, parts)

    @property
    def _allowed(self) -> Floats:
        return self._monitor.tolerance.at(self._estimate)

    @property
    def _unsure(self) -> Floats:
        """The errors of outputs that may be 0, for which a relative tolerance sets no scale."""
        zero = (np.abs(self._estimate) <= self._error) & (self._monitor.tolerance.absolute == 0)
        return self._error * zero

    def _goal(self) -> Floats:
        """How small the errors above the floor must become, or may if the floor leaves no room."""
        room = self._allowed - self._floor
        return np.where(self._floor < _ROOM * self._allowed, room, self._floor / 2)

    def _stage(self, telescope: Telescope) -> bool:
        """Lower the errors by a large factor, or to their tolerances. True on convergence."""
        meshes, least = self._meshes, self._unsure / _STAGE
        self._floor = np.maximum(self._floor, meshes.noise(meshes.finest))
        ahead = (quotient(self._error - self._floor, self._goal()) * (least == 0)).max()
        slack = float(_STAGE) ** max(0, int(math.log(np.clip(ahead, 1, 1e300), _STAGE)) - 1)

        def tolerance() -> Floats:
            return np.maximum(slack * self._goal(), least)

        first = tolerance()
        truncation = self._truncator.choose(_TRUNCATION * first, meshes.noise(meshes.finest))
        spare = _MOST_BIAS * first - truncation.error
        mesh = meshes.choose(truncation.approximation, _MESH * first, spare)
        last, accuracy = truncation.approximation.on(mesh.level), _SOLVER * first
        approximations = telescope(self, last, accuracy) if len(last) else []
        parts = np.zeros_like(self._monitor.parts)
        parts[0], parts[3] = truncation.error + truncation.omitted, meshes.noise(meshes.finest)
        parts[2] = mesh.error + accuracy * bool(len(last) and self._monitor.integrand.finest_level)
        bias = parts.sum(axis=0)
        self._floor = np.where(self._stalled, bias, truncation.omitted + parts[3])
        total = TelescopingSum(self.sampler, approximations, mesh.offset, accuracy)
        missed = self._sample(total, parts, tolerance)
        if missed.any() and (reason := truncation.reason or mesh.reason):
            self._stalled, self._reason = self._stalled | missed, self._reason or reason
            self._floor = np.where(missed, bias, self._floor)
        return self._finished(parts[3], truncation.omitted)

    def _sample(
        self, total: TelescopingSum, parts: Floats, tolerance: Callable[[], Floats]
    ) -> Mask:
        """Add points until each error meets its tolerance or is mostly bias, which is a miss."""
        bias = parts.sum(axis=0) - self._floor
        while True:
            parts[1] = total.half_width
            self._estimate, self._error = total.value, parts.sum(axis=0)
            now = tolerance()
            self._keep(total, parts.copy(), now)
            missed = bias > _ROOM * now
            goal = np.where(missed, bias / 2, 0.999 * now - bias)
            if (parts[1] <= goal).all():
                self.sampler.allowance = _ALLOWANCE * total.seconds
                return missed
            total.refine(goal)

    def _finished(self, rounding: Floats, omitted: Floats) -> bool:
        """Whether the run has converged. If more stages cannot help, it is exhausted."""
        if not self._importance.decays:
            raise Exhausted(self._importance.reason or "The modes do not decay.")
        missed = self._error > self._allowed
        if not missed.any():
            return True
        hopeless = (rounding >= self._allowed) & (self.sampler.seconds > _HOPELESS_SECONDS)
        if (~missed | hopeless | (self._error - self._floor <= self._goal())).all():
            k = missed.argmax()
            raise Exhausted(self._reason or self._monitor.floor_reason(rounding[k], omitted[k]))
        return False

    def _keep(self, total: TelescopingSum, parts: Floats, tolerance: Floats) -> None:
        """Record the present estimate, unless the last is better and this does not refute it."""
        monitor, met = self._monitor, self._error <= self._allowed
        old, new = (quotient(error, tolerance).max() for error in (monitor.error, self._error))
        refuted = (np.abs(self._estimate - monitor.estimate) > self._error + monitor.error).any()
        if new < old or refuted or met.all() or (self._fresh and not self.best):
            integrand, level = monitor.integrand, self._meshes.finest
            width, cost = integrand.width(level), integrand.cost(level)
            anchor = Term((), float(total.offset[0]), 1, level, width, cost)
            self._terms = [anchor, *(correction.term() for correction in total.corrections)]
            self.best, self.known, self._standard_error = total, total.known, total.standard_error
            self._record(self._estimate, parts)
        if (met | (self._unsure > 0)).all() and (reason := monitor.vanishing()):
            raise Exhausted(reason)

    def _record(self, estimate: Floats, parts: Floats) -> None:
        history = self._monitor.history
        self._monitor.record(estimate, parts, history[-1].active_set_size if history else None)
