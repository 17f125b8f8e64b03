"""The quantities of interest: linear functionals G(u), each with an optional transform."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.spatial import Spatial, SpatialLike, spatial
from mdfem.mesh.domain import Simplices
from mdfem.support.checks import check_number
from mdfem.types import Floats


@dataclass(frozen=True, eq=False)
class Form:
    """A functional laid on a mesh, as the finite elements see it: a sum of up to three terms."""

    weight: Spatial | None = None
    """The weight of an integral of u, over the domain or else over the part `over`."""
    over: str | None = None
    point: Floats | None = None
    """Where the value of u is taken."""
    through: str | None = None
    """The part through which the outflow is taken."""


@dataclass(frozen=True)
class Functional(ABC):
    """G(u). With a `transform` T, a formula in s or a callable, the mean is that of T(G(u))."""

    transform: str | Callable[..., Any] | None = field(default=None, kw_only=True)
    unit: str | None = field(default=None, kw_only=True)
    label: str | None = field(default=None, kw_only=True)
    """The unit and the label only say how it is shown."""

    @abstractmethod
    def form(self, mesh: Simplices, key: str) -> Form:
        """`key` names the functional in messages."""


@dataclass(frozen=True)
class Integral(Functional):
    """G(u) = ∫ weight·u, over the domain or else over the boundary part named by `over`."""

    weight: SpatialLike = "1"
    over: str | int | None = None

    def form(self, mesh: Simplices, key: str) -> Form:
        over = None if self.over is None else part_name(f"{key}.over", self.over)
        return Form(spatial(self.weight, f"{key}.weight", mesh), over)


@dataclass(frozen=True)
class PointValue(Functional):
    """G(u) = u(at)."""

    at: Sequence[float] = (0.5,)

    def __post_init__(self) -> None:
        listed = isinstance(self.at, Iterable) and not isinstance(self.at, str)
        at = tuple(self.at) if listed else (self.at,)
        for coordinate in at:
            check_number("functional.at", coordinate)
        object.__setattr__(self, "at", at)

    def form(self, mesh: Simplices, key: str) -> Form:
        at = np.array(self.at, dtype=float)
        _check_inside(f"{key}.at={at.tolist()}", at, mesh)
        return Form(point=at)


@dataclass(frozen=True)
class Outflow(Functional):
    """G(u) = −∫ a·∂u/∂n over the boundary part named by `through`, with n outward."""

    through: str | int

    def form(self, mesh: Simplices, key: str) -> Form:
        return Form(through=part_name(f"{key}.through", self.through))


@dataclass(frozen=True)
class Output:
    """A further output: a functional, or else a `formula` of the inputs and the other outputs.

    With neither `epsilon` nor `rtol`, it has the tolerances of the run.
    """

    functional: Functional | None = None
    epsilon: float | None = None
    rtol: float | None = None
    _: KW_ONLY
    formula: str | None = None
    quantiles: Sequence[float] | None = None
    above: Sequence[float] | None = None
    """The levels and the thresholds for this output, in the place of those of `Statistics`."""
    unit: str | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        for name in ("quantiles", "above"):
            if isinstance(given := getattr(self, name), Iterator):  # It can be read only once.
                object.__setattr__(self, name, tuple(given))

    @property
    def shown(self) -> tuple[str | None, str | None]:
        """The unit and the label: its own, or else those of its functional."""
        inner = self.functional or self
        return self.unit or inner.unit or None, self.label or inner.label or None


def part_name(key: str, name: object) -> str:
    """A part is named by text, or by the number of a mesh file's group."""
    if isinstance(name, bool) or not isinstance(name, str | int | np.integer):
        raise InputError(f"{key}={name!r}: give the name of a boundary part, such as right.")
    return str(name)


def _check_inside(label: str, at: Floats, mesh: Simplices) -> None:
    if len(at) != mesh.dim:
        raise InputError(f"{label}: the domain is {mesh.dim}D. Give {mesh.dim} coordinate(s).")
    corners = mesh.points[:, mesh.cells].transpose(2, 0, 1)
    first = corners[..., :1]
    edges = corners[..., 1:] - first
    weights = np.linalg.solve(edges, at[:, None] - first)[..., 0]
    # A point on the boundary is rounded in proportion to its coordinates, not to its cell.
    slack = 1e-12 * (1 + np.abs(at).max() / np.abs(edges).max(axis=(1, 2)))
    weights = np.column_stack([1 - weights.sum(axis=1), weights])
    holding = np.flatnonzero(weights.min(axis=1) >= -slack)
    if not len(holding):
        box = " × ".join(f"[{axis.min():.10g}, {axis.max():.10g}]" for axis in mesh.points)
        nearest = mesh.points[:, np.linalg.norm(mesh.points.T - at, axis=1).argmin()].tolist()
        raise InputError(
            f"{label}: the point is outside the domain. Give one inside; {box} is its bounding "
            f"box, and the nearest node is {nearest}."
        )
    # u is continuous at the point if all its cells share the vertices that it lies between.
    vertices = mesh.cells.T[holding]
    between = np.unique(vertices[weights[holding] > 1e3 * slack[holding].max()])
    if (np.isin(vertices, between).sum(axis=1) < len(between)).any():
        raise InputError(
            f"{label}: the point is ambiguous. It lies on a slit, where u has a value on either "
            "side. Move it a little to the side that you mean."
        )
