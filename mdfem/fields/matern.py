"""Random fields with a Matérn covariance."""

import math
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from typing import TYPE_CHECKING

import numpy as np

from mdfem.checks import check_count, check_number
from mdfem.errors import InputError
from mdfem.fields.expansion import Expansion
from mdfem.fields.families import BaseExpansion, BaseField
from mdfem.mesh.domain import Domain
from mdfem.types import Floats

if TYPE_CHECKING:
    from mdfem.fields.karhunen_loeve import Modes

MAX_COUNT = 2000
_USUAL_COUNT = 500
_NODES_PER_MODE = 4


@dataclass(frozen=True)
class MaternField(BaseField):
    """The Karhunen–Loève expansion of Σ y_j φ_j, which under either law has the covariance

        σ²·2^(1−ν)/Γ(ν)·z^ν·K_ν(z),        z = √(2ν)·|x − x′|/ℓ,

    with the variance σ², length ℓ and smoothness ν. For ν = ½ this is σ²·exp(−|x − x′|/ℓ).
    """

    variance: float = 1.0
    length: float = 0.3
    smoothness: float = 1.5
    count: int | None = None
    """The most modes to keep. None keeps up to 500."""
    truncated: bool = False
    """True takes the kept modes as the whole field, so that error estimates ignore the others."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("field.variance", self.variance, above=0)
        check_number("field.length", self.length, above=0)
        check_number("field.smoothness", self.smoothness, above=0, below=100)
        if self.count is not None:
            check_count("field.count", self.count, 1, MAX_COUNT)
        if not isinstance(self.truncated, bool):
            raise InputError(f"field.truncated={self.truncated}: give true or false.")
        if self.truncated and self.count is None:
            raise InputError("field.truncated=true: give field.count, the number of modes to keep.")
        # The modes travel with the field: another machine's LAPACK would give other bits.
        self._known: dict[bytes, Modes]
        object.__setattr__(self, "_known", {})

    def on(self, domain: Domain) -> Expansion:
        from mdfem.fields.karhunen_loeve import Grid, karhunen_loeve  # Slow to import.

        mesh = domain.mesh()
        key = sha256(mesh.points.tobytes() + mesh.cells.tobytes()).digest()
        if key not in self._known:
            count = self.count or _USUAL_COUNT
            grid = Grid.over(mesh, _NODES_PER_MODE * max(count, _USUAL_COUNT))
            if self.length < grid.steps.max():
                raise InputError(
                    f"field.length={self.length}: on this domain, {count} modes cannot resolve a "
                    f"length under {grid.steps.max():.2g}. Raise field.length or field.count."
                )
            kernel = partial(correlation, length=self.length, smoothness=self.smoothness)
            self._known[key] = karhunen_loeve(kernel, grid, count)
        return _MaternExpansion(self, domain, self._known[key])


def correlation(distance: Floats, length: float, smoothness: float) -> Floats:
    """The Matérn covariance for σ² = 1."""
    from scipy.special import kve

    z, nu = np.minimum(math.sqrt(2 * smoothness) * distance / length, 1e4), smoothness
    with np.errstate(all="ignore"):
        logarithm = math.log(2) - math.lgamma(nu) + nu * np.log(z / 2) + np.log(kve(nu, z)) - z
    # K_ν overflows only at z = 0 or, for a large ν, where two terms of the series will do.
    return np.where(np.isfinite(logarithm), np.exp(logarithm), 1 - z**2 / (4 * max(nu - 1, 1)))


class _MaternExpansion(BaseExpansion):
    def __init__(self, field: MaternField, domain: Domain, modes: "Modes") -> None:
        super().__init__(field, domain)
        self._modes, self._truncated = modes, field.truncated
        self._scale = math.sqrt(field.variance * (12 if field.law == "uniform" else 1))
        self.count, self.regular = len(modes.eigenvalues), True

    def mode(self, j: int, x: Floats) -> Floats:
        if j > len(self._modes.eigenvalues):
            return np.zeros(x.shape[1])
        return self._scale * self._modes(j - 1, x)

    def omitted(self, x: Floats) -> Floats:
        """What the kept modes lack of the variance, by truncation or by their interpolation."""
        if self._truncated:
            return super().omitted(x)
        kept = sum(self._modes(k, x) ** 2 for k in range(len(self._modes.eigenvalues)))
        return self._scale**2 * np.abs(1 - kept)
