"""The condition on one part of the boundary."""

from dataclasses import dataclass

from mdfem.errors import InputError
from mdfem.formula.spatial import Spatial, SpatialLike, place, spatial
from mdfem.mesh.domain import Simplices
from mdfem.types import Floats

DATA = ("value", "inflow", "transfer", "ambient")


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """Either u = value, or a·∂u/∂n = inflow + transfer·(ambient − u), with n outward.

    What is left out of the second form is 0, so `Boundary()` lets nothing through. But a part
    with only `where` sets no condition: it is a place for outputs, and may overlap other parts.
    """

    value: SpatialLike | None = None
    inflow: SpatialLike | None = None
    transfer: SpatialLike | None = None
    ambient: SpatialLike | None = None
    where: SpatialLike | None = None
    """Non-zero on the part, if its name is neither a side nor a group of the mesh."""


def only_measures(part: Boundary) -> bool:
    """Whether the part is given by `where` alone, and so sets no condition."""
    data = (part.value, part.inflow, part.transfer, part.ambient)
    return part.where is not None and all(given is None for given in data)


class Condition:
    """A `Boundary` laid on a mesh. `key` names it in messages."""

    def __init__(self, boundary: Boundary, mesh: Simplices, key: str) -> None:
        self.key, self.fixed = key, boundary.value is not None
        self.given: dict[str, Spatial] = {
            name: spatial(formula, f"{key}.{name}", mesh)
            for name in DATA
            if (formula := getattr(boundary, name)) is not None
        }
        if self.fixed and len(self.given) > 1:
            raise InputError(
                f"{key}: it has both value and {list(self.given)[1]}. "
                "Give either a value, or any of inflow, transfer and ambient."
            )
        if "ambient" in self.given and "transfer" not in self.given:
            raise InputError(
                f"{key}.ambient: it has no effect without a transfer. Give {key}.transfer too, "
                f"or fix u with {key}.value."
            )

    def __call__(self, name: str, x: Floats) -> Floats:
        """The value, inflow, transfer or ambient at points (d, n)."""
        values = self.given[name](x) if name in self.given else 0 * x[0]
        if name == "transfer" and (values < 0).any():
            raise InputError(
                f"{self.key}.transfer: it is negative, {values.min():g} at "
                f"{place(x[:, values.argmin()])}. Give one that is at least 0."
            )
        return values
