"""Integrands whose columns are functions of F, and the runs that find their means.

Variances and Sobol' indices are made of such means. The estimators of `methods` find them, in a
run that shares the mean's budget and starts with its nodes, its random points and its evidence.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from mdfem.integrand.base import Integrand, Survey
from mdfem.integrand.wrapper import Wrapper
from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.adaptive.mdfem import Refinement
from mdfem.methods.adaptive.nodes import Nodes, NodeSolver
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.run import Run
from mdfem.methods.sampling.estimator import Estimator
from mdfem.methods.sampling.multilevel import cheapest_sum
from mdfem.parallel.workers import View
from mdfem.settings import Cubature, Tolerance
from mdfem.statistics.groundwork import Groundwork
from mdfem.types import Floats, Ints, Mask, Variables

Change = Callable[[Variables, Floats], Floats]
"""ΔF = F(y) − F(0) on some mesh, of shape (n, outputs)."""


class Estimate(NamedTuple):
    value: Floats
    error: Floats
    reason: str | None = None
    """Why the error is above its tolerance, if it is."""

    def or_else(self, other: "Estimate") -> "Estimate":
        """With each entry of the `other` whose error is smaller."""
        own = (self.error <= other.error) & ~np.isnan(self.value)
        value, error = np.where(own, self[:2], other[:2])
        return Estimate(value, error, self.reason)


class Derived(Wrapper):
    """Each column depends on one output of F, its origin, and is 0 if that does not vary."""

    extra_seconds = 0.0
    """The time for each solve that the columns add."""

    def __init__(self, groundwork: Groundwork, origins: Ints, degrees: Ints, sizes: Floats) -> None:
        """A column is linear or quadratic in F, as `degrees` says, and has a typical size."""
        super().__init__(groundwork.integrand)
        self.groundwork, self.origins, self._degrees = groundwork, origins, degrees
        self._varies, self._accuracy = groundwork.varies[origins], groundwork.accuracy
        self._sizes = sizes * self._varies
        self.outputs, self.exact_changes = tuple(map(str, range(1, len(origins)))), False

    @abstractmethod
    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        """The columns, of shape (n, columns)."""

    def __getstate__(self) -> dict[str, Any]:
        """A worker has its own copy of F, and needs nothing of the run."""
        return vars(self) | {"inner": None, "groundwork": None}

    def of(self, integrand: Integrand) -> Self:
        """The same columns on a worker's copy of F."""
        if integrand is self.inner:
            return self
        twin = copy.copy(self)
        twin.inner = integrand
        return twin

    @cached_property
    def _anchor(self) -> Floats:
        return self.values(lambda *_: 0 * self._accuracy[None], (1,), np.zeros((1, 1)))[0]

    def anchor(self, level: int) -> Floats:
        return self._anchor * self._varies

    def changes(self, change: Change, variables: Variables, points: Floats) -> Floats:
        """The columns less their values at 0."""
        return (self.values(change, variables, points) - self._anchor) * self._varies

    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        solve = partial(self.inner.change, level=level, tolerance=self._accuracy)
        return self.changes(solve, variables, points)

    @property
    def rough(self) -> Mask:
        return self.inner.rough[self.origins] & self._varies

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        """Each variable has the share of a column that it has of the column's origin."""
        found = self.groundwork.ranking.survey(variables)
        rest = None if found.rest is None else self._share(found.rest)
        return Survey(self._share(found.main_effect), found.peak, rest=rest)

    def omitted(self) -> Floats:
        return self._share(self.groundwork.ranking.omitted)

    def _share(self, effect: Floats) -> Floats:
        return quotient(effect, self.groundwork.main_effect)[..., self.origins] * self._sizes

    def mesh_error(self, level: int) -> Floats | None:
        """A column is taken to have the relative error of its origin."""
        if (error := self.inner.mesh_error(level)) is None:
            return None
        size = np.abs(self.groundwork.anchor) + self.groundwork.main_effect
        return quotient(error, size)[self.origins] * self._sizes

    def rounding(self, level: int) -> float:
        cancellation = quotient(np.abs(self.groundwork.anchor), self.groundwork.deviation).max()
        return self.inner.rounding(level) * (1 + cancellation * (not self.inner.exact_changes))

    def seconds(self, level: int) -> float:
        return super().seconds(level) + self.solves_per_value * self.extra_seconds

    def response(self, step: Floats) -> Floats:
        """By how much each column moves if F moves by `step`: size·((1 + step/σ)^degree − 1)."""
        relative = quotient(step, self.groundwork.deviation)[self.origins]
        return self._sizes * ((1 + relative) ** self._degrees - 1)


class DerivedRun(Run):
    """Finds the means of derived columns, with random numbers of its own."""

    def __init__(self, derived: Derived, tolerance: Tolerance) -> None:
        self._derived, self._groundwork = derived, derived.groundwork
        parent = self._groundwork.run
        parent.account.require()
        derived.anchor(0)  # Workers get it with the columns.
        settings, stream = (
            parent.settings,
            parent.design(self._groundwork.pilot.design.images).stream,
        )
        settings = replace(
            settings,
            cubature=Cubature() if settings.cubature.rule == "gauss" else settings.cubature,
            seed=int(np.random.SeedSequence([settings.seed, stream]).generate_state(1)[0]),
            progress=lambda fraction: parent.settings.progress(0.0),
        )
        super().__init__(View(parent.workers, derived.of), tolerance, settings, parent.account)
        if self.evidence.may_jump.any():
            self._inherit(parent)

    def by_terms(self) -> tuple[Estimate, ChaosExpansion]:
        """By the adaptive MDFEM. The errors are infinite if it leaves the rest to sampling."""
        refinement, monitor = Refinement(self), self.monitor
        refinement.grid.solver = _ColumnSolver(self, self._derived)
        reason, points = refinement.refine(), max(1, int(self.evidence.searched.min()))
        events = self.evidence.events
        unseen = [events[name].bound(points) for name in events if name.startswith("inherited")]
        error = np.max([monitor.error, *unseen], axis=0)
        if refinement.handed_over or not (reason or (error <= monitor.allowed).all()):
            error = np.full_like(error, np.inf)
        elif reason:  # A forecast that no points have checked knows nothing of rare events.
            error = np.where(self.evidence.may_jump, np.inf, error)
        return Estimate(monitor.estimate, error, reason), refinement.forecast.surrogate()

    def by_sampling(self, control: ChaosExpansion | None = None) -> Estimate:
        estimator = Estimator(self)
        if self._groundwork.multilevel:
            reason = estimator.estimate(partial(cheapest_sum, control=control)).reason
        else:
            reason = estimator.estimate(lambda sampler, last, accuracy: [last]).reason
        error = np.where(bool(estimator.best or not reason), self.monitor.error, np.inf)
        return Estimate(self.monitor.estimate, error, reason)

    def _inherit(self, parent: Run) -> None:
        """Start from the pilot, and allow for every event of F that the pilot does not show."""
        derived, pilot, known = self._derived, self._groundwork.pilot, parent.evidence
        values, origins = self._groundwork.values, derived.origins
        reach = np.zeros(len(values))
        if derived.solves_per_value == 1 and values.shape[1] == pilot.size:
            variables, y = tuple(pilot.solved[0].variables.tolist()), pilot.points()
            columns = derived.changes(lambda *_: values.T, variables, y.reshape(pilot.size, -1))
            self.search_sample = self.sample(pilot.design, pilot.solved, 0 * self.evidence.low)
            self.search_sample.adopt(pilot, columns.T.reshape(1, -1, *pilot.weights.shape))
            reach = np.ptp(values, axis=1)
        else:
            self.search_points //= derived.solves_per_value
        self.evidence.has_edge |= known.has_edge[origins] & self.evidence.may_jump
        for name, event in known.events.items():
            size = np.minimum(event.size, np.where(known.opaque, known.high - known.low, np.inf))
            size *= known.may_jump & (np.isinf(event.points) | (size > 2 * reach))
            self.evidence.events[f"inherited {name}"] = event._replace(
                size=derived.response(size),
                probability=event.probability[origins],
                points=np.where(size > 0, event.points, 0)[origins],
            )


class _ColumnSolver(NodeSolver):
    """Gives a sparse grid the columns at its nodes, from the values of F that are remembered.

    The columns must depend on y through F alone.
    """

    def __init__(self, run: Run, derived: Derived) -> None:
        super().__init__(run)
        assert derived.groundwork.solver is not None
        self._derived, self._solver = derived, derived.groundwork.solver
        self._solver.require(derived.groundwork.accuracy)

    def solve(self, batches: Mapping[int, Nodes]) -> dict[int, tuple[Floats | None, Floats]]:
        outcomes = self._solver.solve({k: own._replace(anchor=False) for k, own in batches.items()})
        for level, (_, values) in outcomes.items():
            columns = self._derived.changes(lambda *_, v=values: v, (), values)
            self._run.evidence.note_range(columns.T)
            self.seconds += len(values) * self._integrand.seconds(level)
            outcomes[level] = (
                self._derived.anchor(level) if batches[level].anchor else None,
                columns,
            )
        return outcomes
