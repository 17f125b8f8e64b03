"""The linear quantities of interest G(u)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mdfem.checks import check_number
from mdfem.formula.spatial import SpatialLike


@dataclass(frozen=True)
class Integral:
    """G(u) = ∫ weight·u dx."""

    weight: SpatialLike = "1"


@dataclass(frozen=True)
class PointValue:
    """G(u) = u(at)."""

    at: Sequence[float] = (0.5,)

    def __post_init__(self) -> None:
        listed = isinstance(self.at, Iterable) and not isinstance(self.at, str)
        at = tuple(self.at) if listed else (self.at,)
        for coordinate in at:
            check_number("functional.at", coordinate)
        object.__setattr__(self, "at", at)


Functional = Integral | PointValue
