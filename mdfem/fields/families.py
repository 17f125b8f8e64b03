"""Random fields given by a family of modes."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.base import BaseExpansion, BaseField
from mdfem.fields.expansion import Expansion
from mdfem.mesh.domain import Cube, Domain, Interval, Square
from mdfem.support.checks import check_number
from mdfem.types import Floats, Ints


@dataclass(frozen=True)
class FamilyField(BaseField):
    """Modes of one shape, laid on the domain's bounding box, with amplitude c and decay θ."""

    amplitude: float = 1.0
    decay: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("field.amplitude", self.amplitude)
        if self.amplitude < 0:
            raise InputError(f"field.amplitude={self.amplitude}: give a number of at least 0.")
        check_number("field.decay", self.decay, above=0)

    def size(self, j: int, dim: int) -> float:
        """The largest value of |φ_j| on the box."""
        return self.amplitude * float(j) ** -self.decay

    @abstractmethod
    def shape(self, j: int, t: Floats) -> Floats:
        """φ_j divided by its size, at points t of the unit box."""

    def _many(self, j: Ints, t: Floats) -> Floats:
        """Many φ_j at a few points t of the unit box, of shape (modes, n)."""
        return np.array([self.size(own, len(t)) * self.shape(own, t) for own in j.tolist()])

    def on(self, domain: Domain) -> Expansion:
        return _FamilyExpansion(self, domain)


class SineField(FamilyField):
    """φ_j = c·j^−θ·Π_i sin(k_i·π·x_i), with k ≥ 1 ordered by |k| and then lexically."""

    def shape(self, j: int, t: Floats) -> Floats:
        from mdfem.formula.sines import sine  # Loading the compiler takes a while.

        dim = len(t)
        k = [j] if dim == 1 else _frequencies(dim, 1 << max(8, int(j).bit_length()))[j - 1]
        return reduce(np.multiply, (sine(k_i, t_i) for k_i, t_i in zip(k, t, strict=True)))

    def _many(self, j: Ints, t: Floats) -> Floats:
        from mdfem.formula.sines import sine

        dim, count = len(t), 1 << max(8, int(j.max()).bit_length())
        k = j[:, None] if dim == 1 else _frequencies(dim, count)[j - 1]
        waves = sine(1, k[:, :, None] * t).prod(axis=1)
        return self.amplitude * j[:, None] ** -float(self.decay) * waves


class CosineField(FamilyField):
    """φ_j = c·j^−θ·cos(2πβ₁x)·cos(2πβ₂y) in 2D, with β running along the diagonals β₁ + β₂ = k."""

    def shape(self, j: int, t: Floats) -> Floats:
        from mdfem.formula.sines import sine

        k = (math.isqrt(8 * j + 1) - 1) // 2
        first = j - k * (k + 1) // 2
        beta = (first, k - first)
        return reduce(np.multiply, (sine(2 * b, x, 0.5) for b, x in zip(beta, t, strict=True) if b))

    def _many(self, j: Ints, t: Floats) -> Floats:
        from mdfem.formula.sines import sine

        k = (np.sqrt(8 * j[:, None] + 1) - 1) // 2
        first = j[:, None] - k * (k + 1) / 2
        waves = sine(2, first * t[0], 0.5) * sine(2, (k - first) * t[1], 0.5)
        return self.amplitude * j[:, None] ** -float(self.decay) * waves

    def on(self, domain: Domain) -> Expansion:
        if domain.dim != 2:
            raise InputError(
                f"field=cosine: it is defined in 2D, and the domain is {domain.dim}D. "
                "Use field=sine, or a 2D domain such as domain=square."
            )
        return super().on(domain)


class WaveletField(FamilyField):
    """φ_j = c·2^(−θℓ)·Π_i H(2^ℓ·x_i − k_i), with 2^(dℓ) functions on level ℓ = 0, 1, …."""

    @staticmethod
    @abstractmethod
    def profile(s: Floats) -> Floats:
        """The mother wavelet H on [0, 1)."""

    @staticmethod
    def locate(j: int, dim: int) -> tuple[int, int]:
        """The level ℓ of mode j, and its place from 0 within that level."""
        level, place = 0, int(j) - 1
        while place >> dim * level:
            place -= 1 << dim * level
            level += 1
        return level, place

    def size(self, j: int, dim: int) -> float:
        return self.amplitude * 2.0 ** (-self.decay * self.locate(j, dim)[0])

    def shape(self, j: int, t: Floats) -> Floats:
        level, place = self.locate(j, len(t))
        k = np.array([[(place >> axis * level) % 2**level] for axis in range(len(t))], dtype=float)
        inside = np.flatnonzero(((t >= k / 2**level) & (t < (k + 1) / 2**level)).all(axis=0))
        values = np.zeros(t.shape[1])
        values[inside] = self.profile(2.0**level * t[:, inside] - k).prod(axis=0)
        return values

    def _many(self, j: Ints, t: Floats) -> Floats:
        """On each level, only one function covers a point."""
        values, dim, first = np.zeros((len(j), t.shape[1])), len(t), 1
        inside = ((t >= 0) & (t < 1)).all(axis=0)
        for level in range(self.locate(int(j.max()), dim)[0] + 1):
            k, s = np.divmod(2.0**level * t, 1)
            covering = first + 2.0 ** (level * np.arange(dim)) @ k
            heights = self.size(first, dim) * self.profile(s).prod(axis=0) * inside
            values += (j[:, None] == covering) * heights
            first += 1 << dim * level
        return values


class HatField(WaveletField):
    """Hierarchical hat functions: H rises from 0 to H(½) = 1 and falls back."""

    @staticmethod
    def profile(s: Floats) -> Floats:
        return 1 - np.abs(2 * s - 1)


class HaarField(WaveletField):
    """Haar wavelets: H is 1 on [0, ½) and −1 on [½, 1)."""

    @staticmethod
    def profile(s: Floats) -> Floats:
        return np.where(s < 0.5, 1.0, -1.0)


class _FamilyExpansion(BaseExpansion):
    def __init__(self, field: FamilyField, domain: Domain) -> None:
        super().__init__(field, domain)
        self._field = field
        points = domain.mesh().points
        self._corner = points.min(axis=1, keepdims=True)
        self._sides = np.ptp(points, axis=1, keepdims=True)
        self._unit_box = isinstance(domain, Interval | Square | Cube)
        self.count = None
        self.dyadic = isinstance(field, WaveletField)
        # On other domains a wavelet can lie outside, or kink inside the cells of every mesh.
        self.regular = self._unit_box or not self.dyadic

    def mode(self, j: int, x: Floats) -> Floats:
        return self._field.size(j, len(x)) * self._field.shape(j, self._unit(x))

    def modes(self, numbers: Ints, x: Floats) -> Floats:
        return self._field._many(numbers, self._unit(x))

    def _unit(self, x: Floats) -> Floats:
        return x if self._unit_box else (x - self._corner) / self._sides


@cache
def _frequencies(dim: int, count: int) -> Ints:
    """The first `count` vectors k ≥ 1 by length, of shape (count, dim)."""
    # A cube with `count` vectors lies within this radius, so nothing outside can come first.
    radius = math.ceil(math.sqrt(dim) * math.ceil(count ** (1 / dim)))
    k = np.indices((radius,) * dim).reshape(dim, -1).T + 1
    return k[np.argsort((k**2).sum(axis=1), kind="stable")[:count]]
