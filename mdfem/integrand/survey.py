"""Rates the variables of a function that is known only by its values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdfem.integrand.base import Integrand, Survey
from mdfem.integrand.wrapper import Wrapper
from mdfem.types import DEVIATION, Floats, Ints, Variables

_END = {"uniform": 0.499, "gaussian": np.inf}
_BLOCK, _LEADING = 64, 8
_FAR = {"uniform": 1.7, "gaussian": 2.5}
"""The long step, in standard deviations."""
_SEARCH_SECONDS = 0.004
"""The model time that the search for the edge of a plateau may take."""
_DISTANCES = 2.0 ** np.arange(-9, 1)
"""From such an edge, as shares of the way to a point on the plateau."""


class _Edge(NamedTuple):
    """A point at which an output crosses `value`, on the way from a point of its plateau."""

    column: int
    value: float
    point: Floats
    start: Floats
    size: float
    """The mean of |F − F(0)| at points that spread wide."""


class Stepper:
    """Steps each variable to both sides, from the anchor and from two generic points.

    The even part of the response is about the variable's effect on the mean. The odd part has no
    effect of its own, but its square, relative to the size of F, is what a product with other
    variables can make of it. The generic points show variables that act only together with the
    leading ones or with their neighbours, or only far from zero.

    For an output that is flat, such as an indicator, the edge of its plateau takes the anchor's
    place. A variable's reach, the distance from which its step crosses the edge, is its slope.
    """

    def __init__(
        self,
        integrand: Integrand,
        level: int,
        f: Callable[[Variables, Floats], Floats],
        spare: float,
    ) -> None:
        """`f` gives F itself on that level. The search for an edge may take `spare` values."""
        self._f, self._measure, self._dimension = f, integrand.measure, integrand.dimension
        self._anchor, self._rounding = integrand.anchor(level), integrand.rounding(level)
        self._first = np.arange(1, min(self._dimension or _BLOCK, _BLOCK) + 1)
        self._known: dict[tuple[bytes, bytes, float], Floats] = {}
        # The points double, and the reaches take two steps of each variable at each distance.
        room = (spare - 4 * len(_DISTANCES) * (1 + len(self._first))) / 2
        self._most_points, self._solves = min(_SEARCH_SECONDS / integrand.seconds(level), room), 0

    def survey(self, variables: range) -> Survey:
        leading = self._first[:_LEADING]
        around = self._steps(leading, leading, 1.0).reshape(-1, len(self._anchor))
        scale = np.maximum(np.abs(self._anchor), np.abs(around).mean(axis=0))
        edges = [(edge, self._reach(self._first, edge).max()) for edge in self._edges(around)]
        for edge, _ in edges:
            scale[edge.column] = edge.size
        scale[scale == 0] = 1
        main_effect = np.zeros((len(variables), len(scale)))
        for start in range(0, len(variables), _BLOCK):
            j = np.array(variables[start : start + _BLOCK])
            near = np.union1d(leading, np.clip([j - 1, j, j + 1], 1, self._dimension))
            own = self._effect(j, j[:0], 1.0, scale)
            own[:, [edge.column for edge, _ in edges]] = 0
            for moved, step in ((leading, 1.0), (near, _FAR[self._measure])):
                own = np.maximum(own, self._effect(j, moved, step, scale))
            for edge, longest in edges:
                shares = self._reach(j, edge) / (longest or 1)
                own[:, edge.column] = np.where(
                    shares > 0, edge.size * shares**2, own[:, edge.column]
                )
            main_effect[start : start + _BLOCK] = own
        return Survey(main_effect, np.minimum(1, main_effect / scale).max(axis=1), self._solves)

    def _effect(self, stepped: Ints, moved: Ints, step: float, scale: Floats) -> Floats:
        below, middle, above = self._steps(stepped, moved, step)
        even, odd = np.abs((above + below) / 2 - middle), np.abs(above - below) / 2 / step
        # An even part within rounding is noise, which would not decay with j.
        even[even <= 2 * self._rounding * np.maximum(np.abs(middle), scale)] = 0
        return np.maximum(even / step**2, odd * np.minimum(1, odd / scale))

    def _steps(self, stepped: Ints, moved: Ints, step: float) -> Floats:
        """F with each variable in turn at −step·σ, 0 and step·σ: (3, len(stepped), outputs).

        The `moved` variables are otherwise at ½ to 1 standard deviation, with values too
        unrelated for a symmetry of F to cancel them.
        """
        moved = moved if self._dimension != 1 else moved[:0]
        if (key := (stepped.tobytes(), moved.tobytes(), step)) in self._known:
            return self._known[key]
        variables, sigma = np.union1d(moved, stepped), DEVIATION[self._measure]
        generic = (0.5 + variables**2 * 2**0.5 % 0.5) * np.sign(np.sin(2.4 * variables))
        point = sigma * generic * np.isin(variables, moved)
        values = np.outer([-step, 0, step], np.full(len(stepped), sigma))
        return self._known.setdefault(key, self._replaced(variables, point, stepped, values))

    def _replaced(self, variables: Ints, point: Floats, stepped: Ints, values: Floats) -> Floats:
        """F at `point`, with each stepped variable in turn at each of its column of `values`."""
        columns = np.tile(np.searchsorted(variables, stepped), len(values))
        points = np.tile(point, (values.size, 1))
        points[np.arange(values.size), columns] = values.ravel()
        same = values.ravel() == point[columns]
        rows = np.where(same, same.argmax(), np.arange(values.size))
        distinct, back = np.unique(rows, return_inverse=True)
        return self._evaluate(variables, points[distinct])[back].reshape(*values.shape, -1)

    def _edges(self, around: Floats) -> list[_Edge]:
        """Of the outputs that have two values at most, or mostly F(0), at the generic points."""
        flat = [
            k
            for k, (own, anchor) in enumerate(zip(around.T, self._anchor, strict=True))
            if len({*own, anchor}) <= 2 or np.mean(own == anchor) > 0.5
        ]
        y, values = np.empty((0, len(self._first))), around[:0]
        random, found = np.random.default_rng(0), np.zeros(len(flat), dtype=bool)
        while not found.all() and len(y) < self._most_points:
            z = random.standard_normal((max(16, len(y)), len(self._first)))
            z = 2 * z if self._measure == "gaussian" else np.tanh(1.5 * z) * _END["uniform"]
            y, values = np.vstack([y, z]), np.vstack([values, self._evaluate(self._first, z)])
            found = np.ptp(values[:, flat], axis=0) > 0
        return [self._bisect(k, y, values[:, k]) for k in np.compress(found, flat)]

    def _bisect(self, column: int, y: Floats, values: Floats) -> _Edge:
        """Between the point whose value is nearest F(0) and the one that differs most from it."""
        sizes = np.abs(values - self._anchor[column])
        near = sizes.argmin()
        far = np.abs(values - values[near]).argmax()
        value, inside, outside = (values[near] + values[far]) / 2, y[near], y[far]
        for _ in range(len(_DISTANCES) + 2):
            middle = (inside + outside) / 2
            above = self._evaluate(self._first, middle[None])[0, column] > value
            inside, outside = (
                (inside, middle) if above == (values[far] > value) else (middle, outside)
            )
        return _Edge(column, value, inside, y[near], sizes.mean())

    def _reach(self, stepped: Ints, edge: _Edge) -> Floats:
        reach, end = np.zeros(len(stepped)), _END[self._measure]
        step = DEVIATION[self._measure] * np.array([[-1], [1]])
        for distance in _DISTANCES:
            active = stepped[reach >= distance / 2] if reach.any() else stepped
            variables = np.union1d(self._first, active)
            point = np.zeros(len(variables))
            point[: len(self._first)] = edge.point + distance * (edge.start - edge.point)
            values = np.clip(point[np.searchsorted(variables, active)] + step, -end, end)
            above = self._replaced(variables, point, active, values)[..., edge.column] > edge.value
            crossing = active[above.any(axis=0) & ~above.all(axis=0)]
            if not len(crossing):
                break
            reach[np.searchsorted(stepped, crossing)] = distance
        return reach

    def _evaluate(self, variables: Ints, points: Floats) -> Floats:
        self._solves += len(points)
        return self._f(tuple(variables.tolist()), points)


def survey_among(
    random: Ints,
    integrand: Integrand,
    level: int,
    f: Callable[[Variables, Floats], Floats],
    spare: float,
    variables: range,
) -> Survey:
    """That of a `Stepper` which sees only the `random` variables. The others have no effect."""
    start, stop = np.searchsorted(random, [variables.start, variables.stop]).tolist()
    effects, peaks = np.zeros((len(variables), integrand.columns)), np.zeros(len(variables))
    if start == stop:
        return Survey(effects, peaks)

    def renumbered(some: Variables, points: Floats) -> Floats:
        return f(tuple(random[np.array(some) - 1].tolist()), points)

    fewer = Wrapper(integrand)
    fewer.dimension, rows = len(random), random[start:stop] - variables.start
    found = Stepper(fewer, level, renumbered, spare).survey(range(start + 1, stop + 1))
    effects[rows], peaks[rows] = found.main_effect, found.peak
    return Survey(effects, peaks, found.solves)
