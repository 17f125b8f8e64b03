"""What the statistics of one run share: its workers and budget, and the estimators of means."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.integrand.base import Integrand
from mdfem.methods.adaptive.mdfem import Refinement
from mdfem.methods.adaptive.surrogate import Surrogate
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Exhausted, Monitor
from mdfem.methods.sampling.approximations import Approximation, Control, Sampled
from mdfem.methods.sampling.estimator import Estimator, Telescope
from mdfem.methods.sampling.multilevel import cheapest_sum
from mdfem.methods.sampling.ranking import Ranking
from mdfem.parallel.workers import Workers
from mdfem.settings import Cubature, Settings, Tolerance
from mdfem.statistics.derived import Derived, DerivedWorkers, Source
from mdfem.types import Floats

_SOLVER_SHARE = 1e-5
"""Of rtol·σ, what an iterative solver may leave in each value."""
_ROUNDINGS = 100
"""An output that varies by no more than so many rounding errors does not vary."""


class Means(NamedTuple):
    """Of the columns of a derived integrand."""

    value: Floats
    error: Floats
    reason: str | None
    surrogate: Surrogate | None = None
    sampled: bool = True
    """False if the surrogate met the tolerance by itself."""


class Study:
    """Each estimator that it starts has random numbers of its own, and what is left of the budget.

    The work counts on from `solves`. `Exhausted` and `UnavailableError` may come from anywhere.
    """

    def __init__(
        self, workers: Workers, settings: Settings, method: str, rtol: float, solves: int = 0
    ) -> None:
        if settings.cubature.rule == "gauss":
            settings = replace(settings, cubature=Cubature())
        self.workers, self.integrand, self.rtol = workers, workers.integrand, rtol
        self.multilevel = method != "adaptive_single_level"
        self.has_surrogate = method == "adaptive_mdfem"
        self.solves, self.cost, self.terms_cost, self._streams = solves, 0.0, 0.0, count()
        self.most_solves, self.reserved = math.inf, np.zeros(2)
        """The seconds and the solves that are kept for later work."""
        self.progress = settings.progress
        """Told only that a stage is under way, for the number of its estimators is not known."""
        self._settings = replace(settings, progress=lambda _: self.progress(0.0))
        self.monitor = self._monitor(self.integrand, Tolerance(*np.ones((2, 1))))
        """For work on F itself."""

    @contextmanager
    def within(self, share: float = 1.0, solves: float = math.inf) -> Iterator[None]:
        """Meanwhile only this share of the time and solves left may go, and at most `solves`."""
        before, budget = (self.reserved, self.most_solves), self._settings.budget
        left = np.array([budget.seconds, budget.solves], dtype=float) - self.reserved
        left -= time.perf_counter() - self._settings.started, self.solves
        self.reserved = self.reserved + (1 - share) * np.nan_to_num(left).clip(0)
        self.most_solves = min(self.most_solves, self.solves + solves)
        try:
            yield
        finally:
            self.reserved, self.most_solves = before

    def check(self, solves: int = 0, memory: float = 0.0) -> None:
        self.progress(0.0)
        if reason := self.monitor.overrun(solves, memory):
            raise Exhausted(reason)

    def too_large(self, memory: float) -> str | None:
        """The reason why so many bytes cannot be had, whether or not time is left."""
        return self.monitor.too_large(memory)

    def seed(self) -> int:
        sequence = np.random.SeedSequence([self._settings.seed, next(self._streams)])
        return int(sequence.generate_state(1)[0])

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(Importance(self.monitor), self.integrand)

    @cached_property
    def base(self) -> int:
        """The first level that resolves the leading variable, if it can be had."""
        base = self.monitor.base_level()
        level = max([base, *self.ranking.first_levels(1).tolist()])
        return base if level > base and self.monitor.barred(level) else level

    @cached_property
    def source(self) -> Source:
        anchor, importance = self.integrand.anchor(self.base), self.ranking.importance
        mass = importance.mass.sum(axis=0) + importance.tail
        return Source(self.integrand, anchor, mass, 0 * anchor, 0 * anchor)

    @property
    def noise(self) -> Floats:
        """The standard deviation that rounding alone may give an output."""
        size = np.abs(self.source.anchor) + self.source.mass
        return np.maximum(_ROUNDINGS * self.integrand.rounding(self.base) * size, 1e-100)

    def learn(self, deviation: Floats) -> None:
        """Take note of each output's standard deviation."""
        self.source.deviation = deviation * (deviation > self.noise)
        accuracy = _SOLVER_SHARE * self.rtol * deviation
        self.source.accuracy = np.maximum(accuracy, self.noise / _ROUNDINGS * accuracy.any())

    def resolving_level(self, share: float) -> int:
        """The first level on which F(0) is right to this share of each standard deviation."""
        integrand, level, deviation = self.integrand, self.base, self.source.deviation
        while level < integrand.finest_level and not self.monitor.barred(level + 1):
            self.monitor.charge(1, level + 1, 0)
            step = np.abs(integrand.anchor(level + 1) - integrand.anchor(level))
            if (step <= share * deviation)[deviation > 0].all():
                break
            level += 1
        return level

    def terms(self, derived: Derived, tolerance: Tolerance) -> Means:
        """By the adaptive MDFEM, for as long as that is cheaper than sampling."""
        monitor, importance, settings = self._start(derived, tolerance)
        run = Refinement(DerivedWorkers(self.workers, derived), monitor, importance, settings)
        try:
            reason = run.refine()
        except (Exhausted, UnavailableError) as stop:
            if not monitor.history:
                raise
            return Means(monitor.estimate, monitor.error, str(stop))
        finally:
            self.terms_cost += monitor.cost
        error = np.full_like(monitor.error, np.inf) if run.sample else monitor.error
        return Means(monitor.estimate, error, reason, run.forecast.surrogate(), run.sample)

    def sample(
        self, derived: Derived, tolerance: Tolerance, control: Control | None = None
    ) -> Means:
        return self.estimate(derived, tolerance, partial(self.telescope, control=control))

    def estimate(self, derived: Derived, tolerance: Tolerance, telescope: Telescope) -> Means:
        monitor, importance, settings = self._start(derived, tolerance)
        estimator = Estimator(DerivedWorkers(self.workers, derived), monitor, importance, settings)
        reason = estimator.run(telescope).reason
        error = monitor.error if estimator.best else np.full_like(monitor.error, np.inf)
        return Means(monitor.estimate, error, reason)

    def telescope(
        self, estimator: Estimator, last: Approximation, accuracy: Floats, control: Control | None
    ) -> Sequence[Sampled]:
        return cheapest_sum(estimator, last, accuracy, control) if self.multilevel else [last]

    def _start(
        self, derived: Derived, tolerance: Tolerance
    ) -> tuple[Monitor, Importance, Settings]:
        self.check()
        monitor = self._monitor(derived, tolerance, derived.copies)
        return monitor, Importance(monitor), replace(self._settings, seed=self.seed())

    def _monitor(self, integrand: Integrand, tolerance: Tolerance, copies: int = 1) -> Monitor:
        return _Account(self, copies, integrand, tolerance, self._settings)


class _Account(Monitor):
    """Counts against the budget of the whole run, where each value takes `copies` solves."""

    def __init__(
        self,
        study: Study,
        copies: int,
        integrand: Integrand,
        tolerance: Tolerance,
        settings: Settings,
    ) -> None:
        super().__init__(integrand, tolerance, settings)
        self._study, self._copies = study, copies

    @property
    def seconds(self) -> float:
        return super().seconds + float(self._study.reserved[0])

    def charge(self, solves: int, level: int, variables: float) -> float:
        cost = super().charge(solves * self._copies, level, variables)
        self._study.solves += solves * self._copies
        self._study.cost += cost
        return cost

    def overrun(self, solves: int = 0, memory: float = 0.0) -> str | None:
        if self._study.solves + solves * self._copies > self._study.most_solves:
            return "A polynomial comes no closer at a fair cost."
        others = self._study.solves - self.solves + int(self._study.reserved[1])
        return super().overrun(solves * self._copies + others, memory)
