"""Turns points y into batches of matrices ΔA(y) on one mesh, and has them solved."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from mdfem.errors import IntegrandError, RangeError
from mdfem.fem.homogenisation import effective_factors
from mdfem.fem.mode_sums import FieldSums, ModeSums, Room, run_length
from mdfem.fem.outputs import place
from mdfem.fem.spaces.space import Space
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.integrand.base import Homogenised
from mdfem.support import lanes
from mdfem.support.deadline import timely
from mdfem.types import Floats, Ints, Variables

LARGEST_EXPONENT = 33.0
"""A coefficient that changes by a factor beyond exp(±33) has a contrast beyond double precision."""
_KEPT = 4
"""A sample compares a few sets of variables on one mesh, so as many homogenised ones are kept."""


class AffineBatches:
    """ΔA = Σ y_j A_j. `subdivisions` says how finely the cells are divided to integrate mode j."""

    def __init__(
        self, space: Space, expansion: Expansion, subdivisions: Callable[[int], int], room: Room
    ) -> None:
        self.space, self._expansion, self._room = space, expansion, room
        self._subdivisions = subdivisions
        self._effective: dict[Variables, tuple[Floats, Floats]] = {}

    @cached_property
    def _sums(self) -> ModeSums:
        return matrix_sums(self.space, self._expansion.mode, self._subdivisions, self._room)

    def changes(self, variables: Variables, points: Floats, tolerance: Floats) -> Floats:
        """G(u) − G(u₀), of shape (points, outputs)."""
        out = np.zeros((len(points), len(self.space.anchor)))
        for rows, deltas in self._chunks(variables, points):
            out[rows] = self.space.changes(deltas, tolerance)[: len(out[rows])]
        return _checked(out, variables, points)

    def solution_changes(self, variables: Variables, points: Floats, rtol: float) -> Floats:
        """u − u₀ at the nodes, of shape (points, cells, nodes)."""
        anchor = self.space.local[0]
        out = np.zeros((len(points), *anchor.shape))
        for rows, deltas in self._chunks(variables, points):
            by_point = np.moveaxis(self.space.solutions(deltas, rtol), -1, 1)
            out[rows] = by_point.reshape(-1, *anchor.shape)[: len(out[rows])] - anchor
        _checked(out.reshape(len(points), -1), variables, points)
        return out

    def _chunks(self, variables: Variables, points: Floats) -> Iterator[tuple[slice, Floats]]:
        """Runs of points and their matrices ΔA, but for the runs that lie at the anchor."""
        step, numbers = run_length(self._sums.size), np.array(variables)
        self._room.reserve()
        for start in timely(range(0, len(points) if self.space.entries else 0, step), "solving"):
            chunk = points[start : start + step]
            used = chunk.any(axis=0)
            if used.any():
                some = chunk if used.all() else chunk[:, used]
                yield slice(start, start + step), self._deltas(numbers[used], some, variables)

    def _deltas(self, numbers: Ints, points: Floats, active: Variables) -> Floats:
        """For the `numbers` of those `active` variables that are not 0 at all points."""
        return self._sums(numbers, points)


class LognormalBatches(AffineBatches):
    """Δa = a₀·(exp(Σ y_j φ_j) − 1) at the quadrature points, assembled for each batch."""

    @cached_property
    def _sums(self) -> FieldSums:
        return FieldSums(self._expansion, self.space.cells.points(self.space.rule()), self._room)

    @cached_property
    def _mean(self) -> Floats:
        return np.exp(self._expansion.mean(self._sums.points))[:, None]

    def _deltas(self, numbers: Ints, points: Floats, active: Variables) -> Floats:
        values = self._sums(numbers, points)
        if max(values.max(), -values.min()) > LARGEST_EXPONENT:
            raise RangeError(
                f"The field reaches exp(±{LARGEST_EXPONENT:g}) in the variables "
                f"{tuple(numbers[:20].tolist())}, a contrast beyond double precision. "
                "Lower its amplitude or variance."
            )
        np.expm1(values, out=values)
        values *= self._mean
        if not (isinstance(active, Homogenised) and isinstance(self._expansion, Stationary)):
            return assembled(self.space, values)
        metric, of_mean = self._homogenised(self._expansion, active)
        deltas = assembled(self.space, values, metric)
        deltas += of_mean
        return deltas

    def _homogenised(self, field: Stationary, active: Variables) -> tuple[Floats, Floats]:
        """The metric with the effect of the other modes, and the change in A₀ that this makes."""
        if (found := self._effective.get(active)) is None:
            space, anisotropy = self.space, self.space.data.anisotropy
            metric = space.metric(anisotropy * effective_factors(field, np.array(active)))
            mean = lanes.empty(1, len(self._mean))
            mean[:] = self._mean
            change = assembled(space, mean, metric - space.metric(anisotropy))[0, :, :1].copy()
            found = metric, change
            self._effective = dict([*self._effective.items()][-_KEPT:]) | {active: found}
        return found


def assembled(space: Space, coefficients: Floats, metric: Floats | None = None) -> Floats:
    """From coefficients (batches, quadrature points, WIDTH) to their stiffness matrices."""
    out = lanes.zeros(len(coefficients), space.entries)
    for own, matrices in zip(coefficients, out, strict=True):
        space.assemble(own, space.rule(), matrices, metric)
    return out


def matrix_sums(
    space: Space,
    mode: Callable[[int, Floats], Floats],
    subdivisions: Callable[[int], int],
    room: Room,
) -> ModeSums:
    """Sums of the stiffness matrices of the coefficients `mode(j, ·)`."""

    def build(variables: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        for count, run in groupby(variables, subdivisions):
            group, rule = list(run), space.rule(count)
            for start in range(0, len(group), lanes.WIDTH):
                some = group[start : start + lanes.WIDTH]
                matrices = space.matrices([partial(mode, j) for j in some], rule)
                yield from zip(some, matrices, strict=True)

    return ModeSums(space.entries, build, room)


def _checked(values: Floats, variables: Variables, points: Floats) -> Floats:
    if not np.isfinite(values).all():
        point = points[np.isfinite(values).all(axis=1).argmin()]
        raise IntegrandError(
            f"The coefficient is not positive everywhere at {place(variables, point)}. "
            "Lower the modes' amplitude or raise field.mean."
        )
    return values
