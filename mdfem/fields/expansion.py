"""A random field laid on a domain: what the finite element code sees of any field."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

import numpy as np

from mdfem.formula.switches import Switch
from mdfem.mesh.domain import Domain
from mdfem.types import Floats, Ints

Law = Literal["uniform", "lognormal"]


class Expansion(ABC):
    """The sum mean(x) + Σ y_j φ_j(x). It is a for the uniform law, and log a for the lognormal.

    Points x have shape (d, n), and values have shape (n,).
    """

    law: Law
    count: int | None
    """The number of modes, or None for infinitely many."""
    regular: bool
    """True if the modes are known to be sorted by size, and smooth on a fine enough mesh."""
    dyadic = False
    """True if modes without end jump or kink on the ever finer halvings of the bounding box."""
    anisotropy: Floats
    """A positive factor for each axis: the coefficient is a·diag(anisotropy)."""

    @abstractmethod
    def mean(self, x: Floats) -> Floats: ...

    @abstractmethod
    def mode(self, j: int, x: Floats) -> Floats:
        """φ_j, for j ≥ 1."""

    def at(self, x: Floats) -> Callable[[int], Floats]:
        """From j to φ_j(x), for a caller who will ask for many modes at the same points."""
        return lambda j: self.mode(j, x)

    def constant(self, j: int) -> bool:
        """Whether φ_j, or for j = 0 the mean, is known not to vary in space."""
        return False

    def switches(self, j: int) -> list[Switch]:
        """Those in the formula of φ_j, or for j = 0 of the mean."""
        return []

    def omitted(self, x: Floats) -> Floats:
        """Σ φ_j² over the modes that the field has and this expansion leaves out."""
        return np.zeros(x.shape[1])


class Spectrum(NamedTuple):
    """A run of modes in closed form. Means are over the domain's bounding box."""

    squares: Floats
    """The mean of each φ_j²."""
    wavenumbers: Floats
    """About (mean (∂_i φ_j)² / mean φ_j²)^½, of shape (d, modes)."""
    rest: float
    """The sum of the mean squares of all later modes."""


class Stationary(Expansion):
    """Modes that spread over the whole domain, and are too many to look at one by one."""

    @abstractmethod
    def spectrum(self, variables: range) -> Spectrum: ...

    @abstractmethod
    def add_up(self, variables: Ints, y: Floats, x: Floats, out: Floats) -> None:
        """Write Σ y_j·φ_j(x) to `out`, of shape (n, 8), for y of shape (variables, 8)."""

    @abstractmethod
    def work(self, last: int, points: int) -> float:
        """What `add_up` takes for each sample of modes up to `last`, in multiplications."""

    @abstractmethod
    def memory(self, last: int) -> float:
        """About the bytes that `add_up` needs for a while, for modes up to `last`."""

    @abstractmethod
    def mode_work(self, last: int, points: int) -> float:
        """The same for each mode that `at` gives."""


class Field(Protocol):
    """A random coefficient, described apart from any domain."""

    @property
    def law(self) -> Law: ...

    def on(self, domain: Domain) -> Expansion: ...
