"""Random fields with a Matérn covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from numbers import Real
from typing import Any, cast

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.axes import by_axis, on_axes
from mdfem.fields.base import BaseField
from mdfem.fields.expansion import Expansion
from mdfem.fields.frame import Frame
from mdfem.mesh.domain import Domain, Simplices
from mdfem.support.checks import check_count, check_number

_MAX_COUNT, _DEFAULT_COUNT = 2000, 500


@dataclass(frozen=True)
class MaternField(BaseField):
    """A field Σ y_j φ_j that under every law has the covariance

        σ²·2^(1−ν)/Γ(ν)·z^ν·K_ν(z),        z = √(2ν)·|(x − x′)/ℓ|,

    with the variance σ², length ℓ and smoothness ν. For ν = ½ this is σ²·exp(−|x − x′|/ℓ).
    `smoothness=math.inf` gives the limit, the Gaussian covariance σ²·exp(−|x − x′|²/(2ℓ²)).
    """

    variance: float = 1.0
    length: float | Sequence[float] = 0.3
    """The correlation length: one for all axes, or one for each."""
    smoothness: float = 1.5
    count: int | None = None
    """The most Karhunen–Loève modes to keep. With None, a normal or lognormal field has an
    expansion that does not end, and a uniform one keeps up to 500."""
    truncated: bool = False
    """True takes the kept modes as the whole field, so that error estimates ignore the others."""
    angle: float = 0.0
    """Degrees by which the axes of `length` are turned, anticlockwise about z. The axes of
    `anisotropy` stay as they are."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("field.variance", self.variance, above=0)
        if np.iterable(self.length) and not isinstance(self.length, str):
            object.__setattr__(self, "length", by_axis("field.length", self.length))
        else:
            check_number("field.length", self.length, above=0)
        _check_smoothness(self.smoothness)
        check_number("field.angle", self.angle)
        if self.count is not None:
            check_count("field.count", self.count, 1, _MAX_COUNT)
        if not isinstance(self.truncated, bool):
            raise InputError(f"field.truncated={self.truncated}: give true or false.")
        if self.truncated and self.count is None:
            raise InputError("field.truncated=true: give field.count, the number of modes to keep.")
        # The modes are pickled with the field, as a worker's LAPACK could give other bits.
        self._by_mesh: dict[tuple[bytes, float], tuple[Frame, Any]]
        object.__setattr__(self, "_by_mesh", {})

    def on(self, domain: Domain) -> Expansion:
        # The compiled splines are slow to import.
        from mdfem.fields.nystrom import Eigenproblem, NystromExpansion
        from mdfem.fields.spectral import SpectralExpansion
        from mdfem.fields.waves import SpectralModes

        mesh = domain.mesh()
        lengths = on_axes("field.length", self.length, mesh.dim)
        key = sha256(mesh.points.tobytes() + mesh.cells.tobytes()).digest(), self.angle
        # Only normal variables give the same field in every basis.
        endless = self.law != "uniform" and self.count is None
        if key not in self._by_mesh:
            frame = Frame.fitted(mesh.points, lengths, self.angle)
            points = frame(mesh.points)
            if endless:
                sides = np.ptp(points, axis=1)
                self._by_mesh[key] = frame, SpectralModes(lengths / sides, self.smoothness)
            else:
                turned = Simplices(points, mesh.cells, mesh.width)
                count = self.count or _DEFAULT_COUNT
                self._by_mesh[key] = frame, Eigenproblem(turned, lengths, self.smoothness, count)
        frame, modes = self._by_mesh[key]
        if endless:
            return SpectralExpansion(self, domain, self.variance, frame, modes)
        return NystromExpansion(self, domain, self.variance, frame, modes, self.truncated)


def _check_smoothness(value: object) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and (0 < cast(float, value) < 100 or value == math.inf)):
        raise InputError(
            f"field.smoothness={value}: give a number above 0 and below 100, or inf for the "
            "Gaussian covariance."
        )
