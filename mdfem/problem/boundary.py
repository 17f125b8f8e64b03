"""The condition on one part of the boundary."""

from dataclasses import dataclass

from mdfem.formula.spatial import SpatialLike


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """Either u = value, or a·∂u/∂n = inflow + transfer·(ambient − u), with n outward.

    What is left out of the second form is 0, so `Boundary()` lets nothing through.
    """

    value: SpatialLike | None = None
    inflow: SpatialLike | None = None
    transfer: SpatialLike | None = None
    ambient: SpatialLike | None = None
    where: SpatialLike | None = None
    """Non-zero on the part, if its name is neither a side nor a group of the mesh."""
