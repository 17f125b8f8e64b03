"""Tests of the forecast, by solves that had no part in making it.

For an analytic F, each takes about a twentieth of the work so far. Where F may jump, each may take
as much as the run's search for rare events. No check takes over half of the budget that is left.
"""

import math
from typing import NamedTuple

import numpy as np

from mdfem.integrand.base import SET_UP_SOLVES
from mdfem.methods.adaptive.forecast import Forecast, Margin
from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.adaptive.nodes import Nodes
from mdfem.methods.adaptive.sizes import Candidates, measure
from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.arithmetic import power_of_two, quotient
from mdfem.methods.core.confidence import UNSEEN
from mdfem.methods.core.edges import RAY_SOLVES, extreme_points, look_for_edges
from mdfem.methods.core.evidence import RareEvent
from mdfem.methods.core.intervals import ConfidenceInterval
from mdfem.methods.core.run import REPLICATIONS, Run
from mdfem.methods.core.samples import ANTITHETIC, Sample
from mdfem.types import DEVIATION, Floats, Mask

_WORK_SHARE, BUDGET_SHARE = 0.05, 0.5
_LEAST_DRAWS, _MOST_DRAWS = 6, 256
_TRIFLE_SECONDS = 0.01
"""What any drawn surplus may take, if the margin has too few cheaper ones."""
_MOST_VARIABLES = 4096
_MODE_SECONDS, _MODE_SOLVES = 1e-4, 4
"""Laying a mode on a mesh takes this time, and that of so many solves there."""


class Draw:
    """Missing surpluses drawn at random: half in proportion to their forecasts, half regardless."""

    def __init__(
        self, run: Run, margin: Margin, grid: SparseGrid, random: np.random.Generator
    ) -> None:
        """No surplus is drawn that takes over a quarter of the time of the terms so far.

        Nor is a finer mesh built for it, if the mesh error has an indicator to vouch for it.
        """
        spent, cheapest = grid.seconds, np.sort(margin.seconds)[:_LEAST_DRAWS].sum()
        dearest = max(spent / 4, min(cheapest, _TRIFLE_SECONDS))
        indicated = run.integrand.mesh_error(run.base) is not None
        levels_allowed = len(grid.mean) if indicated else np.inf
        possible = (margin.seconds <= dearest) & (margin.candidates.levels < levels_allowed)
        eligible = np.flatnonzero(possible)
        gains, seconds = margin.gains[eligible], margin.seconds[eligible]
        chances = (gains / (gains.sum() or 1) + 1 / max(1, len(gains))) / 2
        solve = run.integrand.seconds(run.base)
        effort = max(_WORK_SHARE * spent, run.evidence.may_jump.any() * run.search_points * solve)
        count = np.clip(effort / (chances @ seconds or 1), _LEAST_DRAWS, _MOST_DRAWS)
        # A surplus needs those below it too, so only a part of the budget is planned for.
        affordable = BUDGET_SHARE / 4 * run.account.affordable(solve)
        count = min(count, affordable / (chances @ margin.candidates.points[eligible] or 1))
        chances = np.minimum(chances * count, 1)
        # Systematic sampling: each is drawn with its chance, and the draws spread evenly.
        drawn = np.diff(np.floor(random.random() + np.cumsum(chances)), prepend=0) > 0
        # The mesh of a new variable is found only now, and may be far dearer than was expected.
        levels = grid.first_levels(margin.candidates.ranks[eligible[drawn]]).tolist()
        set_up = [SET_UP_SOLVES * run.integrand.seconds(run.base + level) for level in levels]
        cheap = (np.array(set_up) <= dearest) & (not indicated)
        drawn[drawn] = (np.array(levels) < len(grid.mean)) | cheap
        self.candidates: Candidates = margin.candidates.take(eligible[drawn])
        self._chances = chances[drawn, None]

    def excess(self, grid: SparseGrid) -> Floats:
        """Once they are computed: by how much the whole margin exceeds its forecasts.

        This is Σ (size − forecast)/chance over the draw, the estimator of Horvitz and Thompson.
        """
        drawn = self.candidates
        rows = grid.indices.find(grid.indices.forward(drawn.rows, drawn.ranks))
        levels = np.minimum(drawn.levels, len(grid.mean) - 1)
        steps = np.abs(grid.mean[levels, rows] - grid.mean[levels - 1, rows])
        steps = np.maximum(steps - 2 * grid.noise[levels, rows], 0)
        actual = np.where(drawn.ranks[:, None] > 0, measure(grid).size[rows], steps)
        return ((actual - drawn.size) / self._chances * (rows >= 0)[:, None]).sum(axis=0)


class Residual(NamedTuple):
    """What a sample shows of R = F − S, for the surrogate S. Arrays are over the outputs."""

    sample: Sample
    """That of F."""
    values: Floats
    """R at its points, with a row for each output."""
    interval: ConfidenceInterval
    """For E[R]."""
    mean_square: Floats
    extreme: RareEvent
    too_rare: Floats
    """A bound on events that were seen on the surrogate of a transform, and that it can miss."""
    surrogate_seconds: float

    def size(self, forecast: Forecast) -> Floats:
        """The error that it shows, by its mean square or by a mean that is significant."""
        by_square = forecast.mean_share * self.mean_square / forecast.sizes.scale
        return np.maximum(by_square, np.abs(self.interval.value) - self.interval.student)


class PointCheck:
    """Compares F with the surrogate at random points, with all variables active.

    The values of F are kept, so testing a better surrogate at the same points takes no solve.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self.pilot: Sample | None = None
        self._followed: tuple[Sample | None, int] = None, 0
        """The search sample, and the number of its points to which rays have been followed."""

    def by_pilot(self, forecast: Forecast) -> Residual | None:
        """At antithetic points, as sampling would take them. None if the budget allows none."""
        run, grid = self._run, forecast.grid
        rough = run.evidence.may_jump.any()
        # The survey bounds the effects on an analytic F, so twice the variables in use will do.
        count = _MOST_VARIABLES if rough else min(2 * grid.indices.ranks.max() + 2, _MOST_VARIABLES)
        wanted = run.ranking.leading(count, self._level(forecast))
        if run.monitor.within_tolerance and run.integrand.knows_levels and not rough:
            # A coarse mesh may show effects that F does not have. So it can only acquit.
            cheap = self._piloted(self._affordable(wanted, forecast), forecast)
            if cheap is None or (cheap.size(forecast) <= run.monitor.error).all():
                return cheap
        return self._piloted(wanted, forecast)

    def _piloted(self, wanted: Approximation, forecast: Forecast) -> Residual | None:
        run, grid, pilot = self._run, forecast.grid, self.pilot
        rough = run.evidence.may_jump.any()
        if pilot is None or not pilot.covers(wanted):
            pilot = run.sample(run.design(ANTITHETIC), [wanted], grid.solver.accuracy)
        size = min(_WORK_SHARE * grid.solver.seconds / pilot.point_seconds, run.search_points / 2)
        size = max(size, run.search_points / 16 if rough else REPLICATIONS)
        pilot.grow_within_budget(power_of_two(size), BUDGET_SHARE / (4 if rough else 1))
        self.pilot = pilot if pilot.size else self.pilot
        return self._residual(self.pilot, forecast) if self.pilot else None

    def _affordable(self, wanted: Approximation, forecast: Forecast) -> Approximation:
        """The finest level, with the variables that it resolves, whose modes the check can pay for.

        Laying all modes on the mesh of the finest one can take longer than the whole run has.
        """
        grid, integrand = forecast.grid, self._run.integrand
        firsts = grid.base + grid.likely_levels(1 + wanted.coordinates)
        allowed = max(_WORK_SHARE * grid.seconds, _TRIFLE_SECONDS)
        coarsest = max(self._coarsest(forecast), firsts.min(initial=wanted.level))
        for level in range(wanted.level, coarsest - 1, -1):
            chosen = wanted.on(level).only(np.flatnonzero(firsts <= level))
            if len(chosen) * (_MODE_SECONDS + _MODE_SOLVES * integrand.seconds(level)) <= allowed:
                break
        return chosen

    def by_search(self, forecast: Forecast, size: int) -> Residual | None:
        """At `size` points of the run's search for rare events, or at more if they leave a doubt.

        If the interval for E[R] is too wide to confirm the answer, a loss may hide among the larger
        values of a smooth residual. Then the points double, for as long as that promises to be
        cheaper than to follow a ray to each of them and look for an edge.
        """
        run, evidence = self._run, self._run.evidence
        wanted, full = run.ranking.leading(_MOST_VARIABLES, self._level(forecast)), size
        while True:
            run.search(wanted, size, BUDGET_SHARE)
            if (sample := run.search_sample) is None:
                return None
            residual = self._residual(sample, forecast)
            room = run.monitor.allowed - np.abs(residual.interval.value)
            excess = quotient(residual.interval.observed, room, np.inf)
            unsure = (excess > 1) & evidence.may_jump & ~evidence.has_edge
            if not unsure.any():
                return residual
            # The interval is taken to narrow like n^−½. Rays need no values of the surrogate.
            rays = RAY_SOLVES * full / (1 + residual.surrogate_seconds / sample.point_seconds)
            promising = excess[unsure].max() <= math.sqrt(rays / sample.size)
            if not (promising and run.search_points <= size <= sample.size):
                self._follow_rays(residual, unsure, full >= run.search_points)
                return residual
            size = 2 * sample.size

    def _follow_rays(self, residual: Residual, unsure: Mask, thorough: bool) -> None:
        """First those to the extremes of R, where a large loss would be.

        A smaller loss is at most the range of R. By the rule of three, n rays that cross no edge
        bound its effect by 5.3/n times that range, so n is raised until this meets the tolerance.
        """
        run, sample, rows = self._run, residual.sample, residual.values[unsure]
        look_for_edges(run, sample, extreme_points(rows), BUDGET_SHARE)
        ratios = quotient(np.ptp(rows, axis=1), run.monitor.allowed[unsure], np.inf)
        wanted = int(min(UNSEEN * ratios.max(), run.search_points, sample.size)) * thorough
        if sample is not self._followed[0]:
            self._followed = sample, 0
        # The first points of each replication spread evenly by themselves.
        order = np.arange(sample.size).reshape(sample.design.replications, -1).T.ravel()
        while (done := self._followed[1]) < wanted and not run.evidence.has_edge[unsure].all():
            some = order[done : min(wanted, 2 * done + 128)]
            self._followed = sample, done + look_for_edges(run, sample, some, BUDGET_SHARE)
            if self._followed[1] < done + len(some):
                break
        cut_short = (self._followed[1] < wanted) & unsure & ~run.evidence.has_edge
        run.evidence.examined = np.where(cut_short, self._followed[1], np.inf)

    def _level(self, forecast: Forecast) -> int:
        """The first level from `_coarsest` on that resolves the variables in use."""
        return max(self._run.base + int(forecast.grid.first.max()), self._coarsest(forecast))

    def _coarsest(self, forecast: Forecast) -> int:
        """The first level that has F(0) to within half its size."""
        grid = forecast.grid
        errors = np.abs(grid.mean[: grid.last[0] + 1, 0] - forecast.anchor)
        sizes = np.maximum(np.abs(forecast.anchor), grid.ranking.main_effect.sum(axis=0))
        far_off = (errors[:-1] > np.maximum(self._run.monitor.allowed, sizes / 2)).any(axis=1)
        return grid.base + int((1 + np.flatnonzero(far_off)).max(initial=0))

    def _residual(self, sample: Sample, forecast: Forecast) -> Residual:
        run, (solved,), y = self._run, sample.solved, sample.points().reshape(-1, sample.dimension)
        surrogate = forecast.surrogate(solved.level - run.base)
        values = surrogate(tuple(solved.variables.tolist()), y) - forecast.anchor
        rows = sample.values.reshape(values.T.shape) - values.T
        interval = ConfidenceInterval.of(sample.with_values(rows.reshape(sample.values.shape)))
        return Residual(
            sample,
            rows,
            interval,
            np.square(rows).mean(axis=1),
            RareEvent.extreme(rows[:, : sample.size]),
            run.evidence.unseen_bound(sample.size) * ~run.evidence.opaque,
            surrogate.seconds,
        )


def hidden_effect(forecast: Forecast, random: np.random.Generator) -> Floats:
    """|E[F − S]| on the finest mesh of any term, in the variables that were seen on one mesh alone.

    A variable may do nothing on a coarse mesh, like a wave that vanishes at all midpoints. These
    variables are put at plus or minus one standard deviation. The others stay at 0, since their
    products would drown the effect in noise.
    """
    grid, indices = forecast.grid, forecast.grid.indices
    measured = indices.ranks[(indices.cardinality == 1) & (grid.last > grid.first), 0]
    variables = np.sort(np.delete(grid.ranking.variables, [0, *measured])[:_MOST_VARIABLES])
    if not len(variables):
        return np.zeros_like(forecast.anchor)
    level = grid.base + int(max(grid.last[1:].max(initial=0), min(grid.last[0], 2)))
    signs = random.choice([-1, 1], (min(REPLICATIONS, 2 ** (len(variables) - 1)), len(variables)))
    y, _ = ANTITHETIC(DEVIATION[grid.integrand.measure] * signs)
    changes = grid.solver.solve({level: Nodes(np.broadcast_to(variables, y.shape), y)})[level][1]
    values = grid.surrogate(forecast.anchor)(tuple(variables.tolist()), y)
    return np.abs((changes + forecast.anchor - values).mean(axis=0))
