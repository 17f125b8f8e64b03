"""The variables in the order of their surveyed effects, and the meshes that resolve them."""

from collections.abc import Sequence

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.importance import Importance
from mdfem.methods.sampling.approximations import Approximation
from mdfem.methods.sampling.intervals import quotient
from mdfem.types import Floats, Ints

_MOST_UNSURVEYED = 2**17
_PROBES = 8
"""Beyond the lookahead, so many variables in each octave speak for the mesh that all need."""


class Ranking:
    """The k-th variable is fed by the k-th coordinate of the points."""

    variables: Ints
    mass: Floats
    """Of each, with a column for each output."""

    def __init__(self, importance: Importance, integrand: Integrand) -> None:
        self.importance, self._integrand = importance, integrand
        self._first_levels: dict[int, int] = {}
        self._sort()

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def peaks(self) -> Floats:
        return self.importance.peak[self.variables[: self.importance.size]]

    def widen(self, count: int) -> None:
        """Survey at least so many variables, if that can be done."""
        size = self.importance.size
        while self.importance.size < count and self.importance.widen():
            pass
        if self.importance.size > size:
            self._sort()

    def left(self) -> Floats:
        """The mass that is left out with 0, 1, …, all of the variables: (count + 1, outputs)."""
        sums = np.cumsum(np.vstack([np.zeros_like(self.mass[:1]), self.mass[::-1]]), axis=0)[::-1]
        tails = np.tile(self.importance.tail, (len(sums), 1))
        tails[-1] *= len(self) != self._integrand.dimension
        return sums + tails

    def first_levels(self, count: int, start: int = 0) -> Ints:
        """The coarsest level that resolves each of the leading variables."""
        j, integrand = self.variables[start:count], self._integrand
        if not integrand.finest_level:
            return np.zeros_like(j)
        spacing = np.maximum(1, 2 ** np.log2(j).astype(int) // _PROBES)
        probes = np.where(j > integrand.lookahead, j | (spacing - 1), j)
        probes, back = np.unique(np.minimum(probes, len(self)), return_inverse=True)
        for probe in set(probes.tolist()) - self._first_levels.keys():
            self._first_levels[probe] = integrand.first_level(probe)
        return np.array([self._first_levels[probe] for probe in probes.tolist()], int)[back]

    def leading(self, count: int, level: int) -> Approximation:
        return Approximation(level, np.arange(min(count, len(self))), self.variables[:count])

    def resolved(self, count: int, level: int, start: int = 0) -> Approximation:
        """Those of the leading variables that a level resolves.

        Past `start`, the search ends with the first octave of which it resolves none.
        """
        count = min(count, len(self))
        firsts = self.first_levels(min(start or count, count))
        while len(firsts) < count:
            octave = self.first_levels(min(count, 2 * len(firsts)), len(firsts))
            if (octave > level).all():
                break
            firsts = np.append(firsts, octave)
        return self.leading(count, level).only(np.flatnonzero(firsts <= level))

    def coordinates(self, variables: Sequence[int]) -> Ints:
        """The coordinate of each variable. Those that were not surveyed follow the others."""
        j = np.array(variables, dtype=int)
        known = j <= len(self)
        coordinates = len(self) - 1 + np.cumsum(~known)
        coordinates[known] = np.argsort(self.variables)[j[known] - 1]
        return coordinates

    def _sort(self) -> None:
        """By the largest share of any output. A finite list is ranked whole, surveyed or not."""
        mass, dimension = self.importance.mass[1:], self._integrand.dimension or 0
        if len(mass) < dimension <= _MOST_UNSURVEYED:
            mass = np.pad(mass, ((0, dimension - len(mass)), (0, 0)))
        order = np.argsort(-quotient(mass, mass.sum(axis=0)).max(axis=1), kind="stable")
        self.variables, self.mass = order + 1, mass[order]
