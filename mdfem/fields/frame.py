"""Coordinates in which a covariance with turned axes has its lengths along the axes again.

With the rotation R by the angle and L = diag(ℓ), the covariance depends on |L⁻¹·Rᵀ·(x − x′)|. So in
the coordinates L·Qᵀ·L⁻¹·Rᵀ·x it is the one with no angle, whatever the further rotation Q is. The
modes are built on a bounding box, and their number grows with its volume, so Q makes it smallest.
In 2D, that box has at most twice the area of the domain's convex hull.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import cosdg, sindg

from mdfem.errors import InputError
from mdfem.types import Floats

_NEAR_TIE = 1.001
"""Of the boxes within this factor of the smallest, the first is taken, lest rounding choose."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates matrix·(x − origin), or with no matrix x itself."""

    matrix: Floats | None = None
    origin: Floats | float = 0.0

    @classmethod
    def fitted(cls, points: Floats, lengths: Floats, angle: float) -> "Frame":
        """The frame for a domain's points, if the lengths are turned by `angle` degrees about z."""
        if len(points) == 1 and angle:
            raise InputError(
                f"field.angle={angle}: the domain is 1D, so it has no axes to turn. Leave it at 0."
            )
        if angle % 180 == 0 or lengths[0] == lengths[1]:
            return cls()
        from scipy.spatial import ConvexHull  # Only turned fields pay for this import.

        origin, scales = points.min(axis=1, keepdims=True), lengths[:2, None] / lengths[:2].max()
        to_isotropic = _onto_axes(cosdg(angle % 180), sindg(angle % 180)) / scales
        plan = (points - origin)[:2]
        hull = plan[:, ConvexHull((plan / plan.max(axis=1, keepdims=True)).T).vertices]
        matrix = np.eye(len(points))
        matrix[:2, :2] = scales * _onto_smallest_box(to_isotropic @ hull) @ to_isotropic
        return cls(matrix, origin)

    def __call__(self, x: Floats) -> Floats:
        """The coordinates of points of shape (d, n)."""
        if self.matrix is None:
            return x
        # A matrix product could round a point differently according to its place in x.
        return (self.matrix[:, :, None] * (x - self.origin)).sum(axis=1)

    def wavenumbers(self, own: Floats) -> Floats:
        """Root mean square wavenumbers along x, y and z, from those along the frame's axes.

        The chain rule gives no mixed terms, as the modes are even or odd along each of those axes.
        """
        return own if self.matrix is None else np.sqrt(self.matrix.T**2 @ own**2)


def _onto_axes(cosine: float, sine: float) -> Floats:
    """The rotation that takes the unit vector (cosine, sine) to the first axis."""
    return np.array([[cosine, sine], [-sine, cosine]])


def _onto_smallest_box(polygon: Floats) -> Floats:
    """The rotation after which a convex polygon, of shape (2, corners), has its smallest box.

    One side of that box contains an edge. Where no rotation is as good, none is made.
    """
    edges = np.roll(polygon, -1, axis=1) - polygon
    angles = np.sort(np.append(0, np.arctan2(edges[1], edges[0]) % (np.pi / 2)))
    rotations = [_onto_axes(np.cos(angle), np.sin(angle)) for angle in angles]
    areas = np.array([np.ptp(rotation @ polygon, axis=1).prod() for rotation in rotations])
    return rotations[np.argmax(areas <= _NEAR_TIE * areas.min())]
