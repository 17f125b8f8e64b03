"""Random fields given by a family of modes, or by the user's own formulas."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, reduce
from typing import get_args

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.axes import by_axis, on_axes
from mdfem.fields.expansion import LARGEST, Expansion, Law
from mdfem.formula.parser import Formula
from mdfem.formula.spatial import COORDINATES, Spatial, SpatialLike, spatial
from mdfem.formula.switches import Switch
from mdfem.mesh.domain import Cube, Domain, Interval, Square
from mdfem.support.checks import check_choice, check_count, check_number
from mdfem.types import Floats, Ints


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

    def switches(self, j: int) -> list[Switch]:
        return [] if j else self._mean.switches()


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

    def modes(self, j: Ints, t: Floats) -> Floats:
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

    def modes(self, j: Ints, t: Floats) -> Floats:
        dim, count = len(t), 1 << max(8, int(j.max()).bit_length())
        k = j[:, None] if dim == 1 else _frequencies(dim, count)[j - 1]
        waves = np.sin(np.pi * k[:, :, None] * t).prod(axis=1)
        return self.amplitude * j[:, None] ** -float(self.decay) * waves


class CosineField(FamilyField):
    """φ_j = c·j^−θ·cos(2πβ₁x)·cos(2πβ₂y) in 2D, with β running along the diagonals β₁ + β₂ = k."""

    def shape(self, j: int, t: Floats) -> Floats:
        from mdfem.formula.sines import sine

        k = (math.isqrt(8 * j + 1) - 1) // 2
        first = j - k * (k + 1) // 2
        beta = (first, k - first)
        return reduce(np.multiply, (sine(2 * b, x, 0.5) for b, x in zip(beta, t, strict=True) if b))

    def modes(self, j: Ints, t: Floats) -> Floats:
        k = (np.sqrt(8 * j[:, None] + 1) - 1) // 2
        first = j[:, None] - k * (k + 1) / 2
        waves = np.cos(2 * np.pi * first * t[0]) * np.cos(2 * np.pi * (k - first) * t[1])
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

    def modes(self, j: Ints, t: Floats) -> Floats:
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
        return self._field.modes(numbers, self._unit(x))

    def _unit(self, x: Floats) -> Floats:
        return x if self._unit_box else (x - self._corner) / self._sides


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
        self._one_formula = isinstance(field.mode, str)

    def _term(self, j: int) -> Spatial:
        return self._modes[min(j, len(self._modes)) - 1] if j else self._mean

    def constant(self, j: int) -> bool:
        return self._term(j).constant

    def smooth(self, j: int) -> bool:
        return self._term(j).wave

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
        if self._one_formula:
            j = np.repeat(numbers.astype(float), x.shape[1])
            with suppress(InputError):  # Mode by mode, the message names the j at fault.
                values = self._modes[0](np.tile(x, len(numbers)), j)  # type: ignore[arg-type]
                return values.reshape(len(numbers), -1)
        return super().modes(numbers, x)


@cache
def _frequencies(dim: int, count: int) -> Ints:
    """The first `count` vectors k ≥ 1 by length, of shape (count, dim)."""
    # A cube with `count` vectors lies within this radius, so nothing outside can come first.
    radius = math.ceil(math.sqrt(dim) * math.ceil(count ** (1 / dim)))
    k = np.indices((radius,) * dim).reshape(dim, -1).T + 1
    return k[np.argsort((k**2).sum(axis=1), kind="stable")[:count]]
