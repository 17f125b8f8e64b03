"""The mean and standard deviation of u, to rtol·‖standard deviation‖ in L².

Both are found at the nodes of one finite element space, from running sums. Pilots on the next mesh
and with fewer variables measure the errors of that choice. At the end the cells are cut until
interpolation, which is what a viewer shows, is within the tolerance too.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.spaces.transfer import distances, flattened, norms
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.extrapolation import SLOWEST
from mdfem.methods.core.monitor import floor_reason
from mdfem.methods.core.samples import PLAIN
from mdfem.result.findings import Fields
from mdfem.statistics.cells import cut
from mdfem.statistics.ensemble import REPLICATIONS
from mdfem.statistics.moments import Moments
from mdfem.statistics.study import Study
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats

_TRUNCATION, _MESH, _FLATTENING = 0.15, 0.3, 0.2
"""Shares of the tolerance. Sampling gets the rest."""
_STANDARD_ERRORS = 3.0
_PILOT_M, _FIRST_M, _LAST_PILOT_M = 1, 4, 6
_FIRST_COUNT, _MORE, _MOST_COUNT = 64, 4, 2**18
_STILL = 1e-11
"""Relative to u, a standard deviation below this is rounding."""


def fields(study: Study) -> tuple[Fields, str | None, list[str]]:
    """The fields, the reason if they miss the tolerance, and warnings."""
    choice = _Choice(study)
    with study.account.within(0.5):
        reason = choice.make()
    moments = Moments(
        study, study.run.design(PLAIN, REPLICATIONS), choice.level, choice.count, choice.count
    )
    moments.grow(_PILOT_M)
    while True:
        copies = moments.copies()
        both = copies.mean(axis=0)
        scale, still = _scale(moments, both)
        chosen = cut(study, moments.space, moments.memory, both, _FLATTENING * study.rtol * scale)
        bias = choice.bias + chosen.error
        noise = _STANDARD_ERRORS * _noise(norms(moments.space, copies - both))
        room = np.maximum(0.97 * study.rtol * scale - bias, bias / 4)
        if (noise <= room).all() and moments.m >= _FIRST_M:
            break
        try:
            moments.grow(moments.m + 1)
        except (Exhausted, UnavailableError) as stop:
            reason = str(stop)
            break
    errors = bias + noise
    if (errors > study.rtol * scale).any() or moments.m < _FIRST_M:
        reason = reason or chosen.limit or "Their errors did not fall far enough."
    else:
        reason = None
    points, cells, (mean, deviation) = flattened(moments.space, both, chosen.times, chosen.degree)
    axes = cast(PdeIntegrand, study.integrand).problem.domain.mesh().axes
    deviation = np.maximum(deviation, 0) * (not still)
    found = Fields(points, cells, mean, deviation, float(errors[0]), float(errors[1]), scale, axes)
    return (
        found,
        reason,
        ["u does not vary. Its mean is held to statistics.rtol times its norm."] * still,
    )


class _Choice:
    """The mesh and the variables, and the L² error that they leave in each field."""

    def __init__(self, study: Study) -> None:
        self._study, self._design = study, study.run.design(PLAIN, REPLICATIONS)
        self._dimension = study.integrand.dimension or _MOST_COUNT
        self.level, self.count = study.base, min(_FIRST_COUNT, self._dimension)
        self._pilots: dict[tuple[int, int], Moments] = {}
        self._mesh = self._truncation = np.full(2, np.inf)

    @property
    def bias(self) -> Floats:
        return self._mesh + self._truncation

    def make(self) -> str | None:
        """Returns the reason if the errors stay too large."""
        while True:
            count = self.count
            with self._study.account.within(0.75):
                coarse = _reason(self._refine)
            short = _reason(self._truncate)
            if coarse or short or self.count == count:
                return coarse or short

    def _refine(self) -> str | None:
        """The errors of successive meshes are taken to fall as their differences do."""
        study, before = self._study, np.inf
        if not study.integrand.finest_level:
            self._mesh = np.zeros(2)
            return None
        while not (reason := study.run.why_unavailable(self.level + 1)):
            step, allowed = self._difference((self.level + 1, self.count), _MESH / 2)
            ratio = np.clip(step.max() / before, 0.5, SLOWEST)
            self._mesh, before = step / (1 - ratio), step.max()
            if self._mesh.max() <= 2 * allowed:
                break
            self.level, self._mesh = self.level + 1, self._mesh * ratio
            self._pilots = {key: own for key, own in self._pilots.items() if key[0] == self.level}
        return reason

    def _truncate(self) -> str | None:
        """The effect of the variables beyond the last block is taken to fall as surveyed."""
        study, ranking = self._study, self._study.ranking
        while True:
            count = self.count
            study.ranking.widen(count)
            rest = ranking.by_variable[count + 1 :].sum(axis=0) + ranking.tail + ranking.omitted
            if count == study.integrand.dimension and not rest.any():
                self._truncation = np.zeros(2)
                return None
            by_mass = quotient(
                rest, ranking.by_variable[count // _MORE + 1 : count + 1].sum(axis=0)
            )
            factor = max(by_mass.max(), 0.25)
            outer, allowed = self._difference((self.level, count // _MORE), _TRUNCATION / factor)
            self._truncation = factor * outer
            if outer.max() <= allowed:
                return None
            if count == self._dimension or ranking.reason:
                return ranking.reason or floor_reason(0, factor * outer.max())
            self.count, self._pilots = min(_MORE * count, self._dimension), {}

    def _difference(self, other: tuple[int, int], share: float) -> tuple[Floats, float]:
        """Each field's from another choice's, noise included, and this share of the tolerance.

        The pilot grows while it is mostly noise that keeps the difference from passing.
        """
        own, theirs = self._pilot(self.level, self.count), self._pilot(*other)
        for m in range(max(_PILOT_M, own.m, theirs.m), _LAST_PILOT_M + 1):
            own.grow(m)
            theirs.grow(m)
            ours, others = own.copies(), theirs.copies()
            allowed = share * self._study.rtol * _scale(own, ours.mean(axis=0))[0]
            size, scatter = distances(own.space, ours, theirs.space, others)
            noise = _noise(scatter)
            shown = np.sqrt(np.maximum(size**2 - noise**2, 0))
            if (size + noise <= allowed).all() or (shown - noise > allowed / 2).any():
                break
        return size + noise, allowed

    def _pilot(self, level: int, count: int) -> Moments:
        if (level, count) not in self._pilots:
            moments = Moments(self._study, self._design, level, max(1, count), self.count)
            self._pilots[level, count] = moments
        return self._pilots[level, count]


def _reason(search: Callable[[], str | None]) -> str | None:
    try:
        return search()
    except (Exhausted, UnavailableError) as stop:
        return str(stop)


def _noise(scatter: Floats) -> Floats:
    """The standard error of each field, from the replications' distances from their mean."""
    return np.sqrt(np.square(scatter).sum(axis=0) / (REPLICATIONS * (REPLICATIONS - 1)))


def _scale(moments: Moments, both: Floats) -> tuple[float, bool]:
    """The norm that the tolerance is relative to, and whether it has to be that of the mean."""
    mean, deviation = norms(moments.space, both).tolist()
    return (mean, True) if deviation <= _STILL * mean else (deviation, False)
