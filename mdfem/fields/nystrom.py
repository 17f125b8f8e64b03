"""A Matérn field as its leading Karhunen–Loève modes on the domain."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.base import BaseExpansion, BaseField
from mdfem.fields.covariance import correlation
from mdfem.fields.frame import Frame
from mdfem.fields.karhunen_loeve import Grid, SplineModes, grid_shape, karhunen_loeve
from mdfem.mesh.domain import Domain, Simplices
from mdfem.support.deadline import admit
from mdfem.support.memory import run_memory
from mdfem.types import Floats, Ints

_NODES_PER_MODE, _LEAST_NODES, _MOST_NODES = 4, 2000, 8000
_SECONDS_PER_CUBE = 1e-10
"""A dense eigenproblem of n rows takes about n³ times this."""


class Eigenproblem:
    """The Karhunen–Loève eigenproblem, which is solved on first use.

    It is posed on the domain stretched along its axes so that the correlation lengths are equal.
    The grid has enough nodes for the modes, and a step of at most one length.
    """

    def __init__(self, mesh: Simplices, lengths: Floats, smoothness: float, count: int) -> None:
        self.stretch = (lengths.max() / lengths)[:, None]
        self._mesh = Simplices(mesh.points * self.stretch, mesh.cells, mesh.width)
        self._kernel = partial(correlation, length=float(lengths.max()), smoothness=smoothness)
        self._count, self._nodes = count, max(_NODES_PER_MODE * count, _LEAST_NODES)
        sides = np.ptp(mesh.points, axis=1)
        while (lengths < (steps := sides / (grid_shape(self._mesh, self._nodes) - 1))).any():
            if self._nodes >= _MOST_NODES:
                axis = np.argmax(steps / lengths)
                raise InputError(
                    f"field.length={lengths[axis]}: on this domain, Karhunen–Loève modes cannot "
                    f"resolve a length under {steps[axis]:.2g}. Raise field.length, or use "
                    "field.law=lognormal or normal with no field.count."
                )
            self._nodes = min(self._nodes + self._nodes // 8, _MOST_NODES)

    @cached_property
    def modes(self) -> SplineModes:
        work = f"The eigenproblem for {self._count} Karhunen–Loève modes"
        admit(work, _SECONDS_PER_CUBE * self._nodes**3, "lower field.count or raise field.length")
        grid = Grid.over(self._mesh, self._nodes)
        inner = int(np.count_nonzero(grid.weights))
        run_memory().require(8 * inner * (grid.weights.size + inner + self._count))
        return karhunen_loeve(self._kernel, grid, self._count)


class NystromExpansion(BaseExpansion):
    """The modes φ_j = σ·λ_j^½·e_j, times √12 for uniform y_j, whose variance is 1/12."""

    regular = True

    def __init__(
        self,
        field: BaseField,
        domain: Domain,
        variance: float,
        frame: Frame,
        problem: Eigenproblem,
        whole: bool,
    ) -> None:
        """`problem` is posed in the `frame`. If `whole`, the kept modes are the whole field."""
        super().__init__(field, domain)
        self._frame, self._eigenproblem, self._whole = frame, problem, whole
        self._scale = math.sqrt(variance * (12 if field.law == "uniform" else 1))

    @cached_property
    def count(self) -> int:  # type: ignore[override]
        return len(self._eigenproblem.modes.eigenvalues)

    def mode(self, j: int, x: Floats) -> Floats:
        if j > self.count:
            return np.zeros(x.shape[1])
        return self._scale * self._eigenproblem.modes(j - 1, self._stretched(x))

    def spline(self, numbers: Ints, y: Floats, room: float) -> Callable[[Floats], Floats]:
        total = self._eigenproblem.modes.combined(numbers - 1, self._scale * y)
        return lambda x: total(0, self._stretched(x))

    def omitted(self, x: Floats) -> Floats:
        """The variance that the kept modes lack at x, by truncation or by interpolation."""
        if self._whole:
            return super().omitted(x)
        modes, stretched = self._eigenproblem.modes, self._stretched(x)
        kept = sum(modes(k, stretched) ** 2 for k in range(self.count))
        return self._scale**2 * np.abs(1 - kept)

    def _stretched(self, x: Floats) -> Floats:
        return self._frame(x) * self._eigenproblem.stretch
