"""What all fields share: a law, a mean and an anisotropy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.axes import by_axis, on_axes
from mdfem.fields.expansion import LARGEST, Expansion, Law
from mdfem.formula.regularity import Regularity
from mdfem.formula.spatial import SpatialLike, spatial
from mdfem.formula.switches import Switch
from mdfem.mesh.domain import Domain
from mdfem.support.checks import check_choice
from mdfem.types import Floats


@dataclass(frozen=True, kw_only=True)
class BaseField(ABC):
    """The settings of every field. `mean=None` is 1 for the uniform law, and 0 for the others."""

    mean: SpatialLike | None = None
    law: Law = "uniform"
    anisotropy: Sequence[float] | None = None
    """A factor for each axis: the coefficient is a·diag(anisotropy)."""

    def __post_init__(self) -> None:
        check_choice("field.law", self.law, get_args(Law))
        if self.anisotropy is not None:
            object.__setattr__(self, "anisotropy", by_axis("field.anisotropy", self.anisotropy))

    @abstractmethod
    def on(self, domain: Domain) -> Expansion: ...


class BaseExpansion(Expansion):
    """The law, the mean and the anisotropy of a field on a domain."""

    def __init__(self, field: BaseField, domain: Domain) -> None:
        self.law = field.law
        neutral = 1 if field.law == "uniform" else 0
        mean = neutral if field.mean is None else field.mean
        self._mean = spatial(mean, "field.mean", domain.mesh())
        self.anisotropy = on_axes("field.anisotropy", field.anisotropy or 1.0, domain.dim)

    def mean(self, x: Floats) -> Floats:
        values = self._mean(x)
        # A field that is a source may be as small as it likes; `as_coefficient` refuses a tiny a.
        sizes, lognormal = np.abs(values), self.law == "lognormal"
        if sizes.max(initial=0) > (math.log(LARGEST) if lognormal else LARGEST):
            remedy = "It is the mean of the logarithm: for a typical K give log(K)."
            raise InputError(
                f"field.mean reaches {values[sizes.argmax()]:g}, so the field passes 1e±150 and "
                f"its square overflows or underflows. {remedy if lognormal else 'Use other units.'}"
            )
        return values

    def constant(self, j: int) -> bool:
        return j == 0 and self._mean.constant

    def regularity(self, j: int) -> Regularity:
        return Regularity.UNKNOWN if j else self._mean.regularity()

    def switches(self, j: int) -> list[Switch]:
        return [] if j else self._mean.switches()
