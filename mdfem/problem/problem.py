"""The question: E[G(u)], where −∇·(a∇u) = f in D and u = 0 on its boundary."""

import dataclasses

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.expansion import Field
from mdfem.fields.families import SineField
from mdfem.formula.spatial import SpatialLike, spatial
from mdfem.mesh.domain import Domain, Interval, Simplices
from mdfem.problem.functional import Functional, Integral, PointValue
from mdfem.types import Floats

_TRIAL_POINTS = 256
_TRIAL_MODES = 4


@dataclasses.dataclass(frozen=True)
class Problem:
    """A domain D, a random coefficient a, a source f and a functional G.

    Building one tries each function at points of the domain, so that mistakes show at once.
    """

    domain: Domain = dataclasses.field(default_factory=Interval)
    field: Field = dataclasses.field(default_factory=SineField)
    source: SpatialLike = "1"
    functional: Functional = dataclasses.field(default_factory=Integral)

    def __post_init__(self) -> None:
        self._check_kinds()
        mesh = self.domain.mesh()
        x = _inner_points(mesh)
        expansion = self.field.on(self.domain)
        expansion.mean(x)
        for j in range(min(expansion.count or _TRIAL_MODES, _TRIAL_MODES)):
            expansion.mode(j + 1, x)
        spatial(self.source, "source", mesh)(x)
        if isinstance(self.functional, PointValue):
            _check_inside(np.array(self.functional.at, dtype=float), mesh)
        else:
            spatial(self.functional.weight, "functional.weight", mesh)(x)

    def _check_kinds(self) -> None:
        is_field = hasattr(self.field, "on") and not isinstance(self.field, type)
        for key, fits, example in (
            ("domain", isinstance(self.domain, Domain), "a domain, such as Square()"),
            ("field", is_field, "a field, such as SineField(1, 2)"),
            ("functional", isinstance(self.functional, Functional), "Integral() or PointValue()"),
        ):
            if not fits:
                raise InputError(f"{key}={getattr(self, key)!r}: give {example}.")


def _inner_points(mesh: Simplices) -> Floats:
    """Scattered points, off the boundary and the mesh lines, where singularities tend to sit."""
    cells = mesh.cells[:, np.linspace(0, mesh.cells.shape[1], _TRIAL_POINTS, False, dtype=int)]
    weights = np.random.default_rng(0).dirichlet(np.ones(mesh.dim + 1), _TRIAL_POINTS)
    return np.einsum("dvn,nv->dn", mesh.points[:, cells], weights)


def _check_inside(at: Floats, mesh: Simplices) -> None:
    label = f"functional.at={at.tolist()}"
    if len(at) != mesh.dim:
        raise InputError(f"{label}: the domain is {mesh.dim}D. Give {mesh.dim} coordinate(s).")
    corners = mesh.points[:, mesh.cells].transpose(2, 0, 1)
    first = corners[..., :1]
    weights = np.linalg.solve(corners[..., 1:] - first, at[:, None] - first)[..., 0]
    if not (np.minimum(weights.min(axis=1), 1 - weights.sum(axis=1)) >= -1e-12).any():
        box = " × ".join(f"[{axis.min():g}, {axis.max():g}]" for axis in mesh.points)
        raise InputError(
            f"{label}: the point is outside the domain. Give one inside; {box} is its bounding box."
        )
