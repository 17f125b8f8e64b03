"""The interface between a random field and the finite element code."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from mdfem.errors import InputError
from mdfem.formula.regularity import Regularity
from mdfem.formula.spatial import Spatial
from mdfem.formula.switches import Switch
from mdfem.mesh.domain import Domain
from mdfem.types import Floats, Ints

Law = Literal["uniform", "lognormal", "normal"]
"""The y_j are uniform on [−½, ½] for the first, and standard normal for the other two."""
LARGEST = 1e150
"""The square of a larger number overflows, and that of its reciprocal underflows."""
_MODES_AT_ONCE = 32


class Expansion(ABC):
    """The sum mean(x) + Σ y_j φ_j(x). It is the field, or for the lognormal law its logarithm.

    Points x have shape (d, n), and values have shape (n,).
    """

    law: Law
    count: int | None
    """The number of modes, or None for infinitely many."""
    regular: bool
    """True if the modes are known to be sorted by size, and smooth on a fine enough mesh."""
    dyadic = False
    """True for wavelets: they jump or kink on ever finer halvings of the bounding box."""
    anisotropy: Floats
    """A positive factor for each axis: the coefficient is a·diag(anisotropy)."""

    inputs = 0
    """So many of the leading variables stand for named inputs, and have no modes."""
    jump_moves = False
    """Whether the variables move a jump through the cells, so that no mesh can follow it."""
    companions: Sequence[Spatial] = ()
    """Further functions that a mesh must follow, as it does the mean."""
    mean_key = "field.mean"
    """What messages call the mean."""

    @property
    def fields(self) -> "list[Expansion]":
        """The independent fields that it is made of."""
        return [self]

    def origin(self, j: int) -> "tuple[Expansion, int]":
        """The expansion that has the mode of a variable, and its number there."""
        return self, j

    def as_coefficient(self, x: Floats) -> Floats:
        """The coefficient at y = 0, where this field is the coefficient.

        Tiny values are refused. Those of 0 or less are left to the check that a is positive.
        """
        values = self.mean(x)
        if self.law == "lognormal":
            return np.exp(values)
        if (least := values.min(initial=1, where=values > 0)) < 1 / LARGEST:
            raise InputError(
                f"{self.mean_key} reaches {least:g}, and the square of so small a coefficient "
                "underflows. Use other units."
            )
        return values

    def sampled(self, unit: Floats, x: Floats) -> Floats:
        """The coefficient, of shape (n, samples), for quantile levels (variables, samples) of y.

        Values are held within bounds, lest a wild field stop a mesh from being built.
        """
        y, mean = unit - 0.5 if self.law == "uniform" else ndtri(unit), self.mean(x)[:, None]
        total = self.sums(y, x)
        if self.law != "lognormal":
            return np.maximum(mean + total, 1e-6 * mean)
        return np.exp(mean) * np.exp(total.clip(-12, 12))

    def sums(self, y: Floats, x: Floats) -> Floats:
        """Σ y_j·φ_j(x) over the leading modes, of shape (n, samples), for y (modes, samples)."""
        mode, total = self.at(x), np.zeros((x.shape[1], y.shape[1]))
        for start in range(0, len(y), _MODES_AT_ONCE):
            some = y[start : start + _MODES_AT_ONCE]
            total += np.array([mode(start + k + 1) for k in range(len(some))]).T @ some
        return total

    @abstractmethod
    def mean(self, x: Floats) -> Floats:
        """The mean at the points x."""

    @abstractmethod
    def mode(self, j: int, x: Floats) -> Floats:
        """The mode φ_j at the points x, for j ≥ 1."""

    def at(self, x: Floats) -> Callable[[int], Floats]:
        """The function j ↦ φ_j(x), which may be faster than `mode` for many j at the same x."""
        return lambda j: self.mode(j, x)

    def modes(self, numbers: Ints, x: Floats) -> Floats:
        """Many modes at the same points, of shape (modes, n). It is fastest for few points."""
        return np.reshape([self.mode(j, x) for j in numbers.tolist()], (len(numbers), x.shape[1]))

    def spline(self, numbers: Ints, y: Floats, room: float) -> Callable[[Floats], Floats] | None:
        """The function x ↦ Σ y_j·φ_j(x), if the modes add up to a single spline.

        Its cost at a point does not grow with the number of modes. It may keep `room` bytes.
        """
        return None

    def constant(self, j: int) -> bool:
        """Whether φ_j, or for j = 0 the mean, is known not to vary in space."""
        return False

    def regularity(self, j: int) -> Regularity:
        """What the formula of φ_j, or for j = 0 that of the mean, shows of it."""
        return Regularity.UNKNOWN

    def smooth(self, j: int) -> bool:
        """Whether φ_j is known to have no jump or narrow feature that a mesh would have to find."""
        return self.regular or self.constant(j) or self.regularity(j) >= Regularity.GENTLE

    def broad(self, j: int) -> bool:
        """Whether φ_j is known not to be confined to a spot, so that some hundred points see it."""
        return self.smooth(j) and not self.dyadic

    def switches(self, j: int) -> list[Switch]:
        """The places where the formula of φ_j, or for j = 0 of the mean, may jump or kink."""
        return []

    def omitted(self, x: Floats) -> Floats:
        """Σ φ_j² over the modes that the field has and this expansion leaves out."""
        return np.zeros(x.shape[1])


class Spectrum(NamedTuple):
    """The sizes and wavenumbers of consecutive modes. Means are over a box around the domain."""

    squares: Floats
    """The mean of each φ_j²."""
    wavenumbers: Floats
    """About (mean (∂_i φ_j)² / mean φ_j²)^½, of shape (d, modes), along x, y and z."""
    rest: float
    """The sum of the mean squares of all later modes."""


class Stationary(Expansion):
    """A stationary field, whose modes are so many that it gives their sums and sizes in bulk."""

    @abstractmethod
    def spectrum(self, variables: range) -> Spectrum:
        """The sizes and wavenumbers of the modes with j in `variables`."""

    @abstractmethod
    def add_up(self, variables: Ints, y: Floats, x: Floats, out: Floats) -> None:
        """Write Σ y_j·φ_j(x) to `out`, of shape (n, 8), for y of shape (variables, 8)."""

    @abstractmethod
    def work(self, last: int, points: int) -> float:
        """The multiplications that `add_up` takes for one sample of the modes up to `last`."""

    @abstractmethod
    def memory(self, last: int) -> float:
        """About the peak bytes that `add_up` needs for the modes up to `last`."""

    @abstractmethod
    def mode_work(self, last: int, points: int) -> float:
        """The multiplications that one mode up to `last` takes through `at`."""


class Field(Protocol):
    """A random field, described apart from any domain."""

    @property
    def law(self) -> Law: ...

    def on(self, domain: Domain) -> Expansion: ...
