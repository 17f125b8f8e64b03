"""A coefficient that is a formula of inputs and fields, as the meshes see it."""

import numpy as np
from scipy.special import ndtri

from mdfem.errors import InputError
from mdfem.fields.expansion import Expansion
from mdfem.formula.regularity import Regularity
from mdfem.formula.spatial import Spatial, SpatialLike, place, spatial
from mdfem.formula.switches import Switch
from mdfem.mesh.domain import Domain
from mdfem.problem.formulas import Formulas
from mdfem.types import Floats

KEY = "coefficient"


class Coefficient(Expansion):
    """Its mean is a at the anchor. Its modes are those that a mesh must be searched for.

    So the mode of a variable is 0 unless it belongs to a user's own field. That field may be part
    of any formula, and not only of the coefficient.
    """

    law = "uniform"
    mean_key = KEY

    def __init__(self, given: SpatialLike, formulas: Formulas, domain: Domain) -> None:
        self._uncertainty = uncertainty = formulas.uncertainty
        self._fields, self._formula = list(uncertainty.fields.values()), formulas.data.get(KEY)
        self.count, self.inputs = uncertainty.dimension, len(uncertainty.names)
        self.regular = all(field.regular for field in self._fields)
        self.dyadic = any(field.dyadic for field in self._fields)
        self.jump_moves = any(own.dependence.jump_moves for own in formulas.data.values())
        factors = {tuple(f.anisotropy) for f in self._fields if (f.anisotropy != 1).any()}
        if len(factors) > 1:
            raise InputError("fields: they differ in their anisotropy. Give it for one field only.")
        self.anisotropy = np.array(factors.pop() if factors else [1.0] * domain.dim)
        self._anchor = (
            spatial(given, KEY, domain.mesh())
            if self._formula is None
            else (self._formula.given(formulas.values(0)))
        )
        self.companions = list(self._shapes_off_the_anchor(formulas))

    def _shapes_off_the_anchor(self, formulas: Formulas) -> list[Spatial]:
        """In 1 + t·(x < ½), the jump does not show at t = 0. So each name is also moved off it."""
        if self._formula is None or not self._formula.has_position:
            return []
        values = formulas.values(1, modes=0)
        for name in self._uncertainty.fields:
            values[name] = own if callable(own := values[name]) else own + (abs(own) or 1) / 64
        return [self._formula.given(values)]

    def on(self, domain: Domain) -> Expansion:
        return self

    @property
    def fields(self) -> list[Expansion]:
        return self._fields

    def origin(self, j: int) -> tuple[Expansion, int]:
        (field,), (mode,) = self._uncertainty.origins(np.array([j]))
        if field >= 0 and self._fields[field].regular:
            return self._fields[field], int(mode)
        return self, j

    def _own(self, j: int) -> tuple[Expansion, int] | None:
        (field,), (mode,) = self._uncertainty.origins(np.array([j]))
        searched = field >= 0 and not self._fields[field].regular
        return (self._fields[field], int(mode)) if searched else None

    def mean(self, x: Floats) -> Floats:
        values = self._anchor(x)
        if len(values) and not values.min() > 0:
            raise InputError(
                f"{self._anchor.label}: it is {values.min():g} at {place(x[:, values.argmin()])}. "
                "It must be positive everywhere, so give each region a term."
            )
        return values

    def mode(self, j: int, x: Floats) -> Floats:
        return own[0].mode(own[1], x) if (own := self._own(j)) else np.zeros(x.shape[1])

    def constant(self, j: int) -> bool:
        if not j:
            return self._anchor.constant and not self.companions
        return own[0].constant(own[1]) if (own := self._own(j)) else True

    def regularity(self, j: int) -> Regularity:
        if j:
            return own[0].regularity(own[1]) if (own := self._own(j)) else Regularity.AFFINE
        return self._anchor.regularity()

    def switches(self, j: int) -> list[Switch]:
        if j:
            return own[0].switches(own[1]) if (own := self._own(j)) else []
        means = [field.switches(0) for field in self._fields if not field.constant(0)]
        # With no switches at all, a function is probed at random points instead.
        return sum(means, list[Switch]()) + self._anchor.switches() if all(means) else []

    def sampled(self, unit: Floats, x: Floats) -> Floats:
        mean, uncertainty = self.mean(x)[:, None], self._uncertainty
        if self._formula is None:
            return np.tile(mean, unit.shape[1])
        y = unit - 0.5 if uncertainty.measure == "uniform" else ndtri(unit)
        _, values, modes = uncertainty.at(np.arange(1, len(y) + 1), y.T)
        formula = self._formula.on(x)
        for name in formula.uses.intersection(modes):
            field, own = uncertainty.fields[name], modes[name]
            total = field.mean(x)[:, None] + field.sums(own.y.T, x)
            values[name] = np.exp(total) if field.law == "lognormal" else total
        a = np.broadcast_to(formula(**values), (x.shape[1], unit.shape[1]))
        return np.where(a > 0, a, mean).clip(1e-12 * mean, 1e12 * mean)
