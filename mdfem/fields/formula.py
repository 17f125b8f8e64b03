"""Random fields given by the user's own modes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.base import BaseExpansion, BaseField
from mdfem.fields.expansion import Expansion
from mdfem.formula.parser import Formula
from mdfem.formula.regularity import Regularity
from mdfem.formula.spatial import COORDINATES, Spatial, SpatialLike
from mdfem.formula.switches import Switch
from mdfem.mesh.domain import Domain
from mdfem.support.checks import check_count
from mdfem.types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class FormulaField(BaseField):
    """The user's own modes: one rule for all j, or a finite list."""

    mode: SpatialLike | None = None
    """A formula in j, x, y and z, or a callable that takes (j, x)."""
    modes: Sequence[SpatialLike] | None = None
    """Formulas, numbers, or callables that take x."""
    count: int | None = None
    """Keep only this many modes. None keeps all, which for `mode` is infinitely many."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.mode is None) == (self.modes is None):
            raise InputError(
                f"field.mode={self.mode}, field.modes={self.modes}: give exactly one of the two, "
                "a formula in j or a list of formulas."
            )
        if self.modes is not None:
            listed = isinstance(self.modes, Iterable) and not isinstance(self.modes, str)
            if not (listed and (modes := tuple(self.modes))):
                raise InputError(f"field.modes={self.modes}: give a list of one or more formulas.")
            object.__setattr__(self, "modes", modes)
        if self.count is not None:
            check_count("field.count", self.count, 1, len(self.modes) if self.modes else math.inf)
        elif self.mode is not None and not callable(self.mode):
            formula = Formula(self.mode, "field.mode", ("j", *COORDINATES))
            if "j" not in formula.uses:
                raise InputError(
                    f"{formula.label}: without j, this is one mode repeated for ever. "
                    "Let it decay with j, or list it in field.modes."
                )

    def on(self, domain: Domain) -> Expansion:
        return _FormulaExpansion(self, domain)


class _FormulaExpansion(BaseExpansion):
    def __init__(self, field: FormulaField, domain: Domain) -> None:
        super().__init__(field, domain)
        self._modes = [
            Spatial(mode, f"field.modes[{index}]", domain.mesh(), indexed=not callable(mode))
            for index, mode in enumerate(field.modes or ())
        ]
        if field.mode is not None:
            self._modes = [Spatial(field.mode, "field.mode", domain.mesh(), indexed=True)]
        self.count = field.count or (len(field.modes) if field.modes else None)
        self.regular = False

    def _term(self, j: int) -> Spatial:
        return self._modes[min(j, len(self._modes)) - 1] if j else self._mean

    def constant(self, j: int) -> bool:
        return self._term(j).constant

    def regularity(self, j: int) -> Regularity:
        return self._term(j).regularity(j)

    def at(self, x: Floats) -> Callable[[int], Floats]:
        if len(self._modes) > 1:
            return super().at(x)
        mode = self._modes[0].at(x)
        return lambda j: mode(j) if j <= (self.count or j) else np.zeros(x.shape[1])

    def switches(self, j: int) -> list[Switch]:
        return self._term(j).switches(j)

    def mode(self, j: int, x: Floats) -> Floats:
        if self.count is not None and j > self.count:
            return np.zeros(x.shape[1])
        return self._term(j)(x, int(j))

    def modes(self, numbers: Ints, x: Floats) -> Floats:
        if len(self._modes) > 1 or numbers.max(initial=0) > (self.count or math.inf):
            return super().modes(numbers, x)
        return self._modes[0].table(numbers, x)
