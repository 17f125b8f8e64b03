"""The MDFEM with its active set, rules and meshes chosen from the terms computed so far.

1. Forecast the size of every surplus that is missing, from those that are computed.
2. While the forecasts add up to more than the tolerance, make the moves of highest profit.
3. Then test the forecast. Compute some missing surpluses drawn at random, and compare F with the
   surrogate at random points. What either shows beyond the forecast raises the error estimate,
   and the run stops only if that is still within the tolerance.
4. Where the terms decay so slowly that sampling is cheaper, sample F less the surrogate.
"""

from dataclasses import replace

import numpy as np

from mdfem.errors import RangeError, UnavailableError
from mdfem.methods.adaptive.checks import Draw, PointCheck, hidden_effect
from mdfem.methods.adaptive.error import ErrorEstimate
from mdfem.methods.adaptive.forecast import Forecast, Margin
from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.ranking import Ranking
from mdfem.methods.adaptive.sizes import Moves, quotient
from mdfem.methods.adaptive.solves import Solver
from mdfem.methods.adaptive.switch import Switch
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Exhausted, Monitor
from mdfem.methods.sampling import multilevel
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Cubature, Settings, Tolerance
from mdfem.types import Floats

_BULK = 0.75
"""The share of the error that one round goes after. It keeps the rounds logarithmically few."""
_AIM = 0.7
"""A round aims this far below the goal, since a move removes only part of its error."""
_HOPELESS_SECONDS = 1.0
"""The work that a run may do once it knows that its tolerance is out of reach."""
_NEGLIGIBLE = 1 / 16
"""Below this share of the tolerance, an error that the drawn terms raise needs no second draw."""
_SOLVER_SHARE = 1e-6
"""The share of the tolerance that an iterative solver may leave in each value."""


def adaptive_mdfem(workers: Workers, tolerance: Tolerance, settings: Settings) -> Result:
    monitor = Monitor(workers.integrand, tolerance, settings)
    importance = Importance(monitor)
    run = Refinement(workers, monitor, importance, settings)
    try:
        reason = run.refine()
    except (Exhausted, UnavailableError) as stop:
        if not monitor.history:
            raise
        return run.result(str(stop))
    rule = settings.cubature.rule
    if not run.sample and (reason or rule in ("auto", "gauss")):
        return run.result(reason)
    if rule == "gauss":
        settings = replace(settings, cubature=Cubature())
    terms = run.result(reason)
    control = run.forecast.surrogate()
    sampled = multilevel.sample(workers, monitor, importance, settings, control)
    return replace(
        sampled,
        active_set_size=terms.active_set_size,
        terms=sampled.terms or terms.terms,
        sampled_cost=sampled.cost - terms.cost + (terms.sampled_cost or 0),
    )


class Refinement:
    """Grows a grid until its forecast is within the tolerance and has passed the checks."""

    forecast: Forecast

    def __init__(
        self, workers: Workers, monitor: Monitor, importance: Importance, settings: Settings
    ) -> None:
        self._monitor, self._importance = monitor, importance
        self.grid = Grid(Solver(workers, monitor), Ranking(importance, monitor))
        self.sample = False
        """Whether `refine` has left the rest to sampling."""
        self._random = np.random.default_rng(settings.seed)
        self._points = PointCheck(self.grid, settings.seed)
        self._switch = Switch(self.grid, settings)
        self._error = ErrorEstimate(monitor.integrand.columns)
        self._sampled_cost, self._mesh_failures = 0.0, 0

    def refine(self) -> str | None:
        """Returns the reason if the tolerance is out of reach."""
        self._start()
        try:
            return self._refine()
        except RangeError:  # Gauss nodes lie much further out than random points do.
            self.sample = True
            return None

    def _refine(self) -> str | None:
        monitor = self._monitor
        while not self.sample:
            if reason := monitor.overrun():
                return reason
            if self._within:
                if not self._importance.decays:
                    return self._importance.reason
                if self._check_terms() and self._check_points() and self._check_meshes():
                    break
            elif self._switch.due(monitor.allowed):
                self._check_points()
            elif reason := monitor.vanishing() or self._round():
                return reason
        return None

    @property
    def _within(self) -> bool:
        return bool((self._monitor.error <= self._monitor.allowed).all())

    def _start(self) -> None:
        """Solve at the anchor, whatever the budget, and then on a second mesh."""
        grid, monitor, root = self.grid, self._monitor, np.zeros(1, dtype=np.int64)
        grid.compute(root, root)
        self._update()
        if monitor.integrand.exact_changes or monitor.integrand.finest_level:
            size = np.abs(monitor.estimate) + self._importance.mass.sum(axis=0)
            grid.solver.accuracy = _SOLVER_SHARE * monitor.tolerance.at(size)
        if not monitor.barred(grid.ranking.base + 1):
            grid.compute(root, root + 1)
            self._update()

    def _update(self) -> None:
        self.forecast = Forecast(self.grid)
        self._record()

    def _record(self) -> None:
        forecast, size = self.forecast, len(self.forecast.truncation.rows)
        self._monitor.record(forecast.estimate, self._error.parts(forecast), size)
        self._switch.note(self._monitor.parts[:2].sum(axis=0))

    def _margin(self, weights: Floats) -> Margin:
        return Margin(self.forecast, self._error.factors(self.forecast), self._monitor, weights)

    def _round(self) -> str | None:
        """Widen the survey, or make the best moves. Returns the reason if nothing would help."""
        monitor, truncation = self._monitor, self.forecast.truncation
        factor = self._error.factors(self.forecast)[0]
        far = 4 * factor * truncation.unsurveyed > np.maximum(monitor.allowed, monitor.parts[0])
        if far.any() and self.grid.ranking.widen():
            self._update()
            return None
        over = monitor.error > monitor.allowed
        margin = self._margin(quotient(over, monitor.error, 0))
        obstacles = dict(margin.stuck)
        obstacles[monitor.floor_reason(monitor.parts[3].max(), 0)] = monitor.parts[3]
        omitted = factor * truncation.omitted
        obstacles[monitor.floor_reason(0, omitted.max())] = omitted
        if self._importance.reason:
            obstacles[self._importance.reason] = factor * truncation.unsurveyed
        floor = np.sum(list(obstacles.values()), axis=0)
        free, goal = monitor.error - floor, self._goal(floor)
        if (free <= goal).all():
            return max(obstacles, key=lambda reason: (obstacles[reason] * over).max())
        if not margin.gains.any() or (margin.unruled > np.maximum(goal, free / 4)).any():
            self.sample = True
            return None
        wanted = np.where(free > goal, _BULK * (free - _AIM * goal), 0)
        self._error.relent()
        self._make(margin.best(wanted, np.maximum(free - goal, 0), self._switch.round_seconds))
        return None

    def _goal(self, floor: Floats) -> Floats:
        """How small the rest of the error must become, given a `floor` that no work can lower.

        Where the floor leaves no room, the run goes on for a short while towards the floor.
        """
        allowed, soon = self._monitor.allowed, self._switch.spent < _HOPELESS_SECONDS
        return np.where(floor < 0.95 * allowed, allowed - floor, floor / 4 if soon else np.inf)

    def _make(self, moves: Moves) -> None:
        """A variable's mesh is found only now. A move that it bars stays in the margin."""
        grid = self.grid
        levels = np.maximum(grid.ranking.levels(moves.ranks), grid.first[moves.rows])
        barred = [
            level
            for level in set(levels.tolist())
            if level >= len(grid.mean) and self._monitor.barred(grid.ranking.base + level)
        ]
        levels = np.where(moves.ranks > 0, levels, moves.levels)
        open_ = ~np.isin(levels, barred)
        if open_.any():
            grid.compute(grid.indices.add(moves.rows[open_], moves.ranks[open_]), levels[open_])
        self._update()

    def _check_terms(self) -> bool:
        """Whether the error is still within the tolerance, and has not doubled on the way there."""
        monitor, forecast, before = self._monitor, self.forecast, self._monitor.error
        margin = self._margin(quotient(monitor.allowed > 0, monitor.allowed, 0))
        effort = self._points.effort(forecast, monitor.allowed)
        draw = Draw(margin, self._switch.spent, effort, self._random)
        self._make(draw.moves)
        self._error.take_terms(forecast, self.forecast, draw.excess(self.grid))
        self._record()
        steady = monitor.error <= np.maximum(2 * before, _NEGLIGIBLE * monitor.allowed)
        return self._within and bool(steady.all())

    def _check_points(self) -> bool:
        """Whether the error is still within the tolerance. Also decides whether to sample."""
        monitor, cost = self._monitor, self._monitor.cost
        residual = self._points.residual(self.forecast, monitor.allowed)
        self._sampled_cost += monitor.cost - cost
        self._error.take_points(self.forecast, residual)
        self._record()
        self.sample = self._switch.pays(residual, monitor.allowed)
        # Values that are all equal say nothing of a rare event, which sampling knows how to seek.
        self.sample |= bool((residual.constant & monitor.integrand.rough).any())
        return self._within

    def _check_meshes(self) -> bool:
        """Terms cannot find what their mesh hides, so a second failure leaves it to sampling."""
        monitor, cost = self._monitor, self._monitor.cost
        if monitor.integrand.finest_level and not (monitor.integrand.knows_levels or self.sample):
            self._error.take_hidden(self.forecast, hidden_effect(self.forecast, self._random))
            self._sampled_cost += monitor.cost - cost
            self._record()
            self._mesh_failures += not self._within
            self.sample = self._mesh_failures > 1
        return self._within

    def result(self, reason: str | None) -> Result:
        result = self._monitor.result(
            reason, self.forecast.terms(self._error.factors(self.forecast))
        )
        return replace(result, sampled_estimate=0.0, sampled_cost=self._sampled_cost)
