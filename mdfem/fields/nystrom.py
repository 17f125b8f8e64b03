"""A Matérn field as its leading Karhunen–Loève modes on the domain."""

import math
from functools import cached_property, partial

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.covariance import correlation
from mdfem.fields.families import BaseExpansion, BaseField
from mdfem.fields.karhunen_loeve import Grid, SplineModes, grid_shape, karhunen_loeve
from mdfem.mesh.domain import Domain, Simplices
from mdfem.support.deadline import admit
from mdfem.support.memory import run_memory
from mdfem.types import Floats

_NODES_PER_MODE, _LEAST_NODES = 4, 2000
_SECONDS_PER_CUBE = 1e-10
"""A dense eigenproblem of n rows takes about n³ times this."""


class Eigenproblem:
    """The Karhunen–Loève eigenproblem, which is solved on first use.

    It is posed on the domain stretched along its axes so that the correlation lengths are equal.
    """

    def __init__(self, mesh: Simplices, lengths: Floats, smoothness: float, count: int) -> None:
        self.stretch = (lengths.max() / lengths)[:, None]
        self._mesh = Simplices(mesh.points * self.stretch, mesh.cells, mesh.width)
        self._kernel = partial(correlation, length=float(lengths.max()), smoothness=smoothness)
        self._count, self._nodes = count, max(_NODES_PER_MODE * count, _LEAST_NODES)
        steps = np.ptp(mesh.points, axis=1) / (grid_shape(self._mesh, self._nodes) - 1)
        if (lengths < steps).any():
            axis = np.argmax(steps / lengths)
            raise InputError(
                f"field.length={lengths[axis]}: on this domain, {count} modes cannot resolve a "
                f"length under {steps[axis]:.2g}. Raise field.length or field.count, or use "
                "field.law=lognormal with no field.count."
            )

    @cached_property
    def modes(self) -> SplineModes:
        work = f"The eigenproblem for {self._count} Karhunen–Loève modes"
        admit(work, _SECONDS_PER_CUBE * self._nodes**3, "lower field.count")
        grid = Grid.over(self._mesh, self._nodes)
        inner = int(np.count_nonzero(grid.weights))
        run_memory().require(8 * inner * (grid.weights.size + inner + self._count))
        return karhunen_loeve(self._kernel, grid, self._count)


class NystromExpansion(BaseExpansion):
    """The modes φ_j = σ·λ_j^½·e_j, times √12 for uniform y_j, whose variance is 1/12."""

    regular = True

    def __init__(
        self, field: BaseField, domain: Domain, variance: float, problem: Eigenproblem, whole: bool
    ) -> None:
        """If `whole`, the kept modes are the whole field."""
        super().__init__(field, domain)
        self._eigenproblem, self._whole = problem, whole
        self._scale = math.sqrt(variance * (12 if field.law == "uniform" else 1))

    @cached_property
    def count(self) -> int:  # type: ignore[override]
        return len(self._eigenproblem.modes.eigenvalues)

    def mode(self, j: int, x: Floats) -> Floats:
        if j > self.count:
            return np.zeros(x.shape[1])
        return self._scale * self._eigenproblem.modes(j - 1, x * self._eigenproblem.stretch)

    def omitted(self, x: Floats) -> Floats:
        """The variance that the kept modes lack at x, by truncation or by interpolation."""
        if self._whole:
            return super().omitted(x)
        modes, stretched = self._eigenproblem.modes, x * self._eigenproblem.stretch
        kept = sum(modes(k, stretched) ** 2 for k in range(self.count))
        return self._scale**2 * np.abs(1 - kept)
