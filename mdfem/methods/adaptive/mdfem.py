"""The MDFEM with its active set, rules and meshes chosen from the terms computed so far.

It is a dimension-adaptive sparse grid (Gerstner and Griebel, "Dimension-adaptive tensor-product
quadrature") in which the mesh level is one more index, as in multi-index stochastic collocation
(Haji-Ali, Nobile, Tamellini and Tempone). Unlike those, it forecasts the surpluses that it has not
computed, so that infinitely many variables can be accounted for.

1. Forecast the size of every missing surplus from those that are computed (`forecast`).
2. While the forecasts, times safety factors, exceed the tolerance, compute the surpluses of
   highest gain for their cost (`calibration` has the formula).
3. Then test the forecast, by surpluses drawn at random and at random points (`checks`). What they
   show beyond it raises the factors. The run stops if it is still within the tolerance.
4. Where the terms decay so slowly that sampling is cheaper, sample F less the polynomial that the
   surpluses add up to (`handover`).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdfem.errors import RangeError, UnavailableError
from mdfem.methods.adaptive.calibration import SafetyFactors
from mdfem.methods.adaptive.checks import BUDGET_SHARE, Draw, PointCheck, Residual, hidden_effect
from mdfem.methods.adaptive.forecast import Forecast, Margin
from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.adaptive.handover import Handover
from mdfem.methods.adaptive.sizes import Candidates
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.evidence import RareEvent
from mdfem.methods.core.monitor import ROOM, floor_reason
from mdfem.methods.core.run import Run
from mdfem.methods.sampling.multilevel import take_over
from mdfem.result import Result
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Mask

_BULK = 0.75
"""The share of the error that one round goes after. It keeps the rounds logarithmically few."""
_AIM = 0.7
"""A round aims this far below the goal, since a surplus removes only part of its error."""
_HOPELESS_SECONDS = 1.0
"""The work that a run may do once it knows that its tolerance is out of reach."""
_SOLVER_SHARE = 1e-6
"""The share of the tolerance that an iterative solver may leave in each value."""


def adaptive_mdfem(run: Run) -> Result:
    return Refinement(run).estimate()


class Refinement:
    """Grows a sparse grid until its forecast is within the tolerance and has passed the checks."""

    forecast: Forecast

    def __init__(self, run: Run) -> None:
        self._run, self._monitor, self.grid = run, run.monitor, SparseGrid(run)
        self.handed_over = False
        """Whether `refine` has left the rest to sampling."""
        self._random = np.random.default_rng(run.settings.seed)
        self._points, self._handover = PointCheck(run), Handover(run, self.grid)
        self._safety = SafetyFactors(run.integrand.columns)
        self._mesh_failures = 0

    def estimate(self) -> Result:
        """By terms, and then by sampling if they hand over or a randomised rule was asked for."""
        run, reason = self._run, self.refine()
        result = run.result(reason, self.forecast.terms(self._safety.factors(self.forecast)))
        result = replace(result, sampled_estimate=0.0)
        if self.handed_over or not (reason or run.settings.cubature.rule in ("auto", "gauss")):
            sampled = take_over(run, self.forecast.surrogate())
            result = replace(sampled, terms=sampled.terms or result.terms)
        return replace(result, sampled_cost=run.account.sampled_cost)

    def refine(self) -> str | None:
        """Returns the reason if the tolerance is out of reach."""
        monitor = self._monitor
        try:
            self._start()
            self.handed_over = self._run.integrand.needs_sampling
            while not self.handed_over:
                if monitor.within_tolerance:
                    if not self._run.ranking.decays:
                        return self._run.ranking.reason
                    if self._passes_checks():
                        break
                elif self._handover.comparison_due():
                    self._compare_with_sampling()
                elif monitor.why_zero() and self._never_moved.any():
                    self._leave_events_to_sampling()
                elif reason := self._run.account.overrun() or monitor.why_zero() or self._round():
                    return reason
        except (Exhausted, UnavailableError) as stop:
            if not monitor.history:
                raise
            # Gauss nodes lie much further out than random points do, and may overflow.
            self.handed_over = isinstance(stop, RangeError)
            return None if self.handed_over else str(stop)
        return None

    @property
    def _never_moved(self) -> Mask:
        """The outputs that may jump, and have had only one value."""
        evidence = self._run.evidence
        return evidence.may_jump & (evidence.low == evidence.high)

    def _leave_events_to_sampling(self) -> None:
        """No node has met an event, so the error of such an output may be that of an indicator."""
        estimate, errors = self._monitor.estimate, self._monitor.errors
        truncation = np.maximum(errors.truncation, self._never_moved)
        self._monitor.record(estimate, replace(errors, truncation=truncation))
        self.handed_over = True

    def _start(self) -> None:
        """Solve at the anchor, whatever the budget, and then on a second mesh."""
        run, grid, root = self._run, self.grid, np.zeros(1, dtype=np.int64)
        grid.compute(root, root, root)
        self._update()
        if run.integrand.exact_changes or run.integrand.finest_level:
            size = np.abs(run.monitor.estimate) + run.ranking.main_effect.sum(axis=0)
            grid.solver.accuracy = _SOLVER_SHARE * run.monitor.tolerance.at(size)
        if not run.why_unavailable(run.base + 1):
            grid.compute(root, root, root + 1)
            self._update()

    def _update(self) -> None:
        self.forecast = Forecast(self.grid)
        self._record()

    def _record(self) -> None:
        forecast, size = self.forecast, len(self.forecast.missing_terms.rows)
        self._monitor.record(forecast.estimate, self._safety.errors(forecast), size)
        self._handover.note_round()

    def _margin(self, weights: Floats) -> Margin:
        return Margin(self._run, self.forecast, self._safety.factors(self.forecast), weights)

    def _round(self) -> str | None:
        """Widen the survey, or compute the best surpluses. Returns the reason if nothing helps."""
        monitor, ranking, missing = self._monitor, self._run.ranking, self.forecast.missing_terms
        factor = self._safety.factors(self.forecast).truncation
        unsurveyed, omitted = factor * missing.unsurveyed, factor * missing.omitted
        # A wider survey takes no solve, so it comes first once its part of the error is a quarter.
        far = 4 * unsurveyed > np.maximum(monitor.allowed, monitor.errors.truncation)
        if far.any() and ranking.widen(ranking.surveyed + 1):
            self._update()
            return None
        over = monitor.error > monitor.allowed
        margin = self._margin(quotient(over, monitor.error))
        # The errors that no surplus can lower, by their reasons, add up to a floor.
        obstacles = dict(margin.unavailable)
        obstacles[floor_reason(monitor.errors.rounding.max(), 0)] = monitor.errors.rounding
        obstacles[floor_reason(0, omitted.max())] = omitted
        if ranking.reason:
            obstacles[ranking.reason] = unsurveyed
        floor = np.sum(list(obstacles.values()), axis=0)
        removable, goal = monitor.error - floor, self._goal(floor)
        if (removable <= goal).all():
            return max(obstacles, key=lambda reason: (obstacles[reason] * over).max())
        if not margin.gains.any() or (margin.out_of_rules > np.maximum(goal, removable / 4)).any():
            self.handed_over = True
            return None
        wanted = np.where(removable > goal, _BULK * (removable - _AIM * goal), 0)
        self._safety.cap()
        chosen = margin.best(wanted, np.maximum(removable - goal, 0), self._handover.round_seconds)
        self._compute_affordable(chosen)
        return None

    def _goal(self, floor: Floats) -> Floats:
        """How small the rest of the error must become, given a `floor` that no work can lower.

        Where the floor leaves no room, the run goes on for a short while towards the floor.
        """
        allowed, soon = self._monitor.allowed, self.grid.seconds < _HOPELESS_SECONDS
        return np.where(floor < ROOM * allowed, allowed - floor, floor / 4 if soon else np.inf)

    def _compute_affordable(self, chosen: Candidates) -> None:
        """All of them, or else the first half, quarter, … that the solves left allow."""
        while len(chosen.rows) > 1:
            with suppress(Exhausted):
                return self._compute(chosen)
            chosen = chosen.take(slice(len(chosen.rows) // 2))
        return self._compute(chosen)

    def _compute(self, chosen: Candidates) -> None:
        """A new variable's mesh is found only now. If it cannot be had, the candidate waits."""
        run, grid = self._run, self.grid
        levels = np.maximum(grid.first_levels(chosen.ranks), grid.first[chosen.rows])
        levels = np.where(chosen.ranks > 0, levels, chosen.levels)
        new = {level for level in levels.tolist() if level >= len(grid.mean)}
        possible = ~np.isin(levels, [k for k in new if run.why_unavailable(run.base + k)])
        if possible.any():
            grid.compute(chosen.rows[possible], chosen.ranks[possible], levels[possible])
        self._update()

    def _passes_checks(self) -> bool:
        with self._run.account.checking():
            return self._check_terms() and self._check_points() and self._check_meshes()

    def _check_terms(self) -> bool:
        """Whether the error is still within the tolerance, and has not doubled on the way there.

        A doubling that leaves it below a sixteenth of the tolerance does not count.
        """
        monitor, forecast, before = self._monitor, self.forecast, self._monitor.error
        margin = self._margin(quotient(monitor.allowed > 0, monitor.allowed))
        draw = Draw(self._run, margin, self.grid, self._random)
        if len(draw.candidates.rows):
            with suppress(Exhausted), self._run.account.within(BUDGET_SHARE):
                self._compute(draw.candidates)
                self._safety.note_terms(forecast, self.forecast, draw.excess(self.grid))
                self._record()
        steady = monitor.error <= np.maximum(2 * before, monitor.allowed / 16)
        return monitor.within_tolerance and bool(steady.all())

    def _check_points(self) -> bool:
        """Whether the error is still within the tolerance. Either way it may set `handed_over`."""
        run, monitor = self._run, self._monitor
        if not run.evidence.may_jump.any():
            self._compare_with_sampling()
            return monitor.within_tolerance
        # A small search first, so that a tight budget keeps room to mend what it finds.
        for size in (run.search_points // 16, run.search_points):
            if residual := self._points.by_search(self.forecast, size):
                self._note_residual(residual)
            if not monitor.within_tolerance:
                self.handed_over = self._handover.pays(residual)
                return False
        # Values that are all equal say nothing of a rare event, which sampling knows how to seek.
        if residual and residual.sample.size >= run.search_points:
            constant = np.ptp(residual.sample.values[0], axis=(1, 2, 3)) == 0
            self.handed_over = bool((constant & run.evidence.may_jump).any())
        return True

    def _compare_with_sampling(self) -> None:
        with self._run.account.checking():
            residual = self._points.by_pilot(self.forecast)
        if residual:
            self._note_residual(residual)
        elif self._monitor.within_tolerance:
            self._run.warnings.append("The budget left no room to check the answer at any point.")
        self.handed_over = self._handover.pays(residual)

    def _note_residual(self, residual: Residual) -> None:
        """A residual that refutes the forecast is remembered, and binds any sampling to come."""
        refuted = self._safety.note_points(self.forecast, residual)
        events = self._run.evidence.events
        known = events.get("residual", RareEvent.jump(np.zeros(len(refuted))))
        events["residual"] = residual.extreme.where(refuted, known)
        self._record()

    def _check_meshes(self) -> bool:
        """Terms cannot find what their mesh hides, so a second failure leaves it to sampling."""
        integrand = self._run.integrand
        if integrand.finest_level and not (integrand.knows_levels or self.handed_over):
            try:
                effect = hidden_effect(self.forecast, self._random)
            except Exhausted:
                if self._mesh_failures:
                    raise
                self._run.warnings.append("The budget left no room to check a finer mesh.")
                return True
            self._safety.note_finer_mesh(self.forecast, effect)
            self._record()
            self._mesh_failures += not self._monitor.within_tolerance
            self.handed_over = self._mesh_failures > 1
        return self._monitor.within_tolerance
