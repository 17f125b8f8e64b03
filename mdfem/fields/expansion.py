"""A random field laid on a domain: what the finite element code sees of any field."""

from abc import ABC, abstractmethod
from typing import Literal, Protocol

import numpy as np

from mdfem.mesh.domain import Domain
from mdfem.types import Floats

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
    anisotropy: Floats
    """A positive factor for each axis: the coefficient is a·diag(anisotropy)."""

    @abstractmethod
    def mean(self, x: Floats) -> Floats: ...

    @abstractmethod
    def mode(self, j: int, x: Floats) -> Floats:
        """φ_j, for j ≥ 1."""

    def omitted(self, x: Floats) -> Floats:
        """Σ φ_j² over the modes that the field has and this expansion leaves out."""
        return np.zeros(x.shape[1])


class Field(Protocol):
    """A random coefficient, described apart from any domain."""

    @property
    def law(self) -> Law: ...

    def on(self, domain: Domain) -> Expansion: ...
