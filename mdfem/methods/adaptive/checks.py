"""Tests of the forecast, by solves that had no part in making it."""

import math
from typing import NamedTuple

import numpy as np

from mdfem.cubature.pointsets import PointSets
from mdfem.methods.adaptive.forecast import Forecast, Margin
from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.rules import recurrence
from mdfem.methods.adaptive.sizes import Moves, measure, quotient
from mdfem.methods.adaptive.solves import Points
from mdfem.types import Floats, Ints, Mask

_SHARE = 0.05
"""Of the work so far, what each check may take."""
_DRAWS = 6, 256
_TRIFLE = 0.01
"""The seconds that any move may take, if the margin has too few cheaper ones to draw from."""
_REPLICATIONS = 8
_ROUGH_POINTS = 256, 2048
_MOST_VARIABLES = 4096
_STANDARD_ERRORS = 4.0
"""Student's 99.5% interval, for so many replications."""


class Draw:
    """Moves drawn at random: half in proportion to their forecasts, and half regardless."""

    def __init__(
        self, margin: Margin, spent: float, effort: float, random: np.random.Generator
    ) -> None:
        """`effort` is about the time that they may take together."""
        cheapest = np.sort(margin.seconds)[: _DRAWS[0]].sum()
        affordable = np.flatnonzero(margin.seconds <= max(spent / 4, min(cheapest, _TRIFLE)))
        gains, seconds = margin.gains[affordable], margin.seconds[affordable]
        chances = gains / (gains.sum() or 1) + 1 / max(1, len(gains))
        count = max(_SHARE * spent, effort) / (chances @ seconds / 2 or 1)
        chances = np.minimum(chances / 2 * np.clip(count, *_DRAWS), 1)
        # Systematic sampling: each move is drawn with its chance, and the draws spread evenly.
        drawn = np.diff(np.floor(random.random() + np.cumsum(chances)), prepend=0) > 0
        self.moves: Moves = margin.moves.take(affordable[drawn])
        self._chances = chances[drawn, None]

    def excess(self, grid: Grid) -> Floats:
        """Once they are made: by how much all moves like them together exceed their forecasts.

        This is the estimator of Horvitz and Thompson.
        """
        moves = self.moves
        rows = grid.indices.find(grid.indices.forward(moves.rows, moves.ranks))
        levels = np.minimum(moves.levels, len(grid.mean) - 1)
        steps = np.abs(grid.mean[levels, rows] - grid.mean[levels - 1, rows])
        steps = np.maximum(steps - 2 * grid.noise[levels, rows], 0)
        actual = np.where(moves.ranks[:, None] > 0, measure(grid).size[rows], steps)
        return ((actual - moves.size) / self._chances * (rows >= 0)[:, None]).sum(axis=0)


class Residual(NamedTuple):
    """What random points show of F − S, for the surrogate S. Each entry has one for each output."""

    mean: Floats
    half_width: Floats
    square: Floats
    """E[(F − S)²]."""
    plain_half_width: Floats
    """That of the mean of F itself."""
    constant: Mask
    """Whether it had one value at all points."""
    surrogate_seconds: float
    variables: int
    points: int


class PointCheck:
    """Compares F with the surrogate at scrambled Sobol' points, and at their mirror images."""

    def __init__(self, grid: Grid, seed: int) -> None:
        self._grid = grid
        self._sets = PointSets("sobol", grid.integrand.measure, seed)
        self._design: tuple[int, int, int] = (0, 0, 0)

    def residual(self, forecast: Forecast, allowed: Floats) -> Residual:
        grid = self._grid
        level, dimension = self._level(forecast, allowed), self._dimension()
        seconds = grid.integrand.seconds(grid.ranking.base + level)
        seconds += grid.integrand.variable_seconds(grid.ranking.base + level, dimension)
        design = level, dimension, self._exponent(forecast, allowed, seconds)
        if any(new > old for new, old in zip(design, self._design, strict=True)):
            self._design = design
            self._solve(*design)
        surrogate = forecast.surrogate(self._design[0])
        values = surrogate(tuple(self._variables.tolist()), self._points)
        residual = self._changes + forecast.anchor - values
        means, plain = (_replications(values) for values in (residual, self._changes))
        return Residual(
            means.mean(axis=0),
            _half_width(means),
            np.square(residual).mean(axis=0),
            _half_width(plain),
            np.ptp(self._changes, axis=0) == 0,
            surrogate.seconds,
            len(self._variables),
            len(residual),
        )

    def effort(self, forecast: Forecast, allowed: Floats) -> float:
        """The time of the points that an output which may jump takes, on the coarsest mesh."""
        seconds = self._grid.integrand.seconds(self._grid.ranking.base)
        return self._against_jumps(forecast, allowed) * seconds

    def _against_jumps(self, forecast: Forecast, allowed: Floats) -> float:
        """A jump may hide on a small set, while its measure times the size of F matters."""
        counts = np.clip(8 * quotient(forecast.sizes.scale, allowed), *_ROUGH_POINTS)
        return float((counts * self._grid.integrand.rough).max())

    def _level(self, forecast: Forecast, allowed: Floats) -> int:
        """The first that resolves the variables in use, and is not blind to an output."""
        grid = self._grid
        errors = np.abs(grid.mean[: grid.last[0] + 1, 0] - forecast.anchor)
        sizes = np.maximum(np.abs(forecast.anchor), grid.ranking.mass.sum(axis=0))
        blind = (errors[:-1] > np.maximum(allowed, sizes / 2)).any(axis=1)
        return max(int(grid.first.max()), *(1 + np.flatnonzero(blind)).tolist(), 0)

    def _dimension(self) -> int:
        """All surveyed variables. Where the survey bounds their effects, twice those in use."""
        grid = self._grid
        wanted = _MOST_VARIABLES if grid.integrand.rough.any() else 2 * grid.indices.ranks.max() + 2
        return int(min(wanted, _MOST_VARIABLES, len(grid.ranking.variables) - 1))

    def _exponent(self, forecast: Forecast, allowed: Floats, seconds: float) -> int:
        """log₂ of the pairs in a replication."""
        count = min(_SHARE * self._grid.solver.seconds / seconds, _ROUGH_POINTS[1])
        count = max(count, self._against_jumps(forecast, allowed), 2 * _REPLICATIONS)
        return int(math.log2(count / (2 * _REPLICATIONS)))

    def _solve(self, level: int, dimension: int, m: int) -> None:
        grid = self._grid
        y = np.vstack([self._sets.points(dimension, m, (r,)) for r in range(_REPLICATIONS)])
        order: Ints = np.argsort(grid.ranking.variables[1 : dimension + 1])
        self._variables, self._points = (
            grid.ranking.variables[1 + order],
            np.vstack([y, -y])[:, order],
        )
        points = Points(np.broadcast_to(self._variables, self._points.shape), self._points)
        level += grid.ranking.base
        self._changes = grid.solver.solve({level: points})[level][1]


def hidden_effect(forecast: Forecast, random: np.random.Generator) -> Floats:
    """|E[F − S]| on the finest mesh of any term, in the variables seen on one mesh alone.

    A variable may do nothing on a coarse mesh, like a wave that vanishes at all midpoints. The
    others stay at the anchor, since their products would drown that in noise.
    """
    grid, indices = forecast.grid, forecast.grid.indices
    measured = indices.ranks[(indices.cardinality == 1) & (grid.last > grid.first), 0]
    variables = np.sort(np.delete(grid.ranking.variables, [0, *measured])[:_MOST_VARIABLES])
    if not len(variables):
        return np.zeros_like(forecast.anchor)
    level = grid.ranking.base + int(max(grid.last[1:].max(initial=0), min(grid.last[0], 2)))
    deviation = recurrence(1, grid.integrand.measure)
    y = deviation * random.choice([-1, 1], (_REPLICATIONS, len(variables)))
    y = np.vstack([y, -y])
    changes = grid.solver.solve({level: Points(np.broadcast_to(variables, y.shape), y)})[level][1]
    values = grid.surrogate(forecast.anchor)(tuple(variables.tolist()), y)
    return np.abs((changes + forecast.anchor - values).mean(axis=0))


def _replications(values: Floats) -> Floats:
    return values.reshape(2, _REPLICATIONS, -1, values.shape[1]).mean(axis=(0, 2))


def _half_width(means: Floats) -> Floats:
    return _STANDARD_ERRORS * means.std(axis=0, ddof=1) / math.sqrt(len(means))
