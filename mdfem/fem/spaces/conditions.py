"""The boundary data of u₀ and of the adjoints, at quadrature points on the facets of one mesh."""

import math

import numpy as np

from mdfem.fem.spaces.data import Data
from mdfem.mesh.facets import Facets
from mdfem.mesh.quadrature import Cells, SimplexRule, simplex_rule
from mdfem.problem.functional import Form
from mdfem.types import Floats, Mask


class Conditions:
    """Problem k, which is that of u₀ − offset for k = 0 and else that of an adjoint, has

        v = values[k] on the fixed facets,        a·∂v/∂n + transfer·v = loads[k] on the others.

    The adjoint of an outflow is 1 on the fixed facets of its part. On the other facets that
    outflow is ∫ transfer·u − loads[0], a linear functional and a constant.
    """

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        self.facets = facets = Facets(cells.mesh.p, cells.mesh.t)
        self.members = data.parts.members(facets, cells.ancestors)
        point = SimplexRule(np.empty((0, 1)), np.ones(1))
        self.rule = simplex_rule(cells.dim - 1, order + 2) if cells.dim > 1 else point
        self.points = facets.points(self.rule.points)
        """Shape (d, facets, q)."""
        self.weights = np.outer(facets.measures, self.rule.weights)
        self.fixed = np.zeros(facets.count, dtype=bool)
        self.part = np.zeros(facets.count, dtype=int)
        """For each facet, the number of its condition."""
        self.transfer = np.zeros(self.weights.shape)
        self.values, self.loads = np.zeros((2, 1 + len(data.forms), *self.weights.shape))
        self._impose(data)
        self.constants = np.array(
            [self._pose_adjoint(k, form, data.offset) for k, form in enumerate(data.forms, 1)]
        )
        """The share of each output that the boundary adds, whatever u − offset is."""

    @property
    def abutting(self) -> Mask:
        """Which outputs are outflows through a fixed part that touches another."""
        vertices, inside = self.facets.vertices[self.fixed], self.values[1:, self.fixed, 0] > 0
        return np.array([np.isin(vertices[own], vertices[~own]).any() for own in inside])

    def clearance(self, point: Floats) -> float:
        """About the distance of a point from the fixed facets, and 0 if it lies on one."""
        corners = self.facets.corners[:, self.fixed].transpose(1, 0, 2) - point[:, None]
        first = corners[..., :1]
        along = -(np.linalg.pinv(corners[..., 1:] - first) @ first)
        weights = np.concatenate([1 - along.sum(axis=1, keepdims=True), along], axis=1).clip(0)
        nearest = corners @ (weights / weights.sum(axis=1, keepdims=True))
        return float(np.linalg.norm(nearest, axis=(1, 2)).min(initial=np.inf))

    def _on(self, facets: Mask) -> Floats:
        return self.points[:, facets].reshape(self.facets.dim, -1)

    def _impose(self, data: Data) -> None:
        shape = -1, len(self.rule.weights)
        for number, (name, condition) in enumerate(data.parts.conditions.items()):
            if not (own := self.members[name]).any():
                continue
            x = self._on(own)
            self.fixed[own], self.part[own] = condition.fixed, number
            if condition.fixed:
                self.values[0, own] = (condition("value", x) - data.offset).reshape(shape)
            else:
                transfer = condition("transfer", x)
                load = condition("inflow", x) + transfer * (condition("ambient", x) - data.offset)
                self.transfer[own] = transfer.reshape(shape)
                self.loads[0, own] = load.reshape(shape)

    def _pose_adjoint(self, k: int, form: Form, offset: float) -> float:
        constant = 0.0
        if form.over is not None and form.weight is not None:
            own = self.members[form.over]
            self.loads[k, own] = form.weight(self._on(own)).reshape(-1, len(self.rule.weights))
            constant += offset * math.fsum((self.weights * self.loads[k]).sum(axis=1))
        if form.through is not None:
            own = self.members[form.through]
            self.values[k, own & self.fixed] = 1
            self.loads[k, own] += self.transfer[own]
            constant -= math.fsum((self.weights * self.loads[0])[own].sum(axis=1))
        return constant
