"""The variables and the mesh that a sampling method needs for a tolerance, from small pilots."""

from dataclasses import dataclass

import numpy as np

from mdfem.methods.extrapolation import Limit, mesh_limit
from mdfem.methods.importance import Importance
from mdfem.methods.sampling.samples import (
    Exhausted,
    Rung,
    Sample,
    Sampler,
    half_width,
    standard_error,
)
from mdfem.types import Floats

_TRUNCATION, _ANCHOR, _MESH = 0.2, 0.1, 0.2
"""Shares of the tolerance. Cubature gets all that they leave unused."""
_DEAR_SECONDS = 0.01
_DEAR_ANCHOR, _DEAR_BIAS = 0.45, 0.8
"""The shares of the anchor and of all bias, where they spare a level with such dear solves."""
_PILOT_PAIRS, _PILOT_DOUBLINGS = 16, 4
_PILOT_ACCURACY = 1e-3
_CHAIN = 4
_CALIBRATED = 32


@dataclass(frozen=True)
class Discretisation:
    """E[F] ≈ offset + E[rung], with the errors that no number of points can lower."""

    rung: Rung
    offset: float
    """F(0) in the limit h → 0, and Richardson's correction of the rung."""
    truncation: float
    finite_element: float
    omitted: float
    rounding: float
    reason: str | None
    """Why the errors are above their shares, if they are."""


class Discretiser:
    """Chooses for ever smaller tolerances, and builds on what it found for the earlier ones."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._monitor, self._integrand = sampler, sampler.monitor, sampler.integrand
        self.importance = Importance(sampler.monitor)
        self.base = self._monitor.base_level()
        self._reason: str | None = None
        self._anchors: list[float] = []
        self._add_anchor()
        self._top, self._amplification, self._calibrated = self.base, 1.0, 1

    @property
    def anchor(self) -> Limit:
        """F(0) in the limit h → 0, from the meshes so far."""
        last = self._anchors[-1]
        if len(self._anchors) > 1:
            return mesh_limit(self._anchors, self._integrand.tau, self._noise(self.anchor_level))
        return Limit(last, abs(last) if self._integrand.finest_level else 0.0)

    @property
    def anchor_level(self) -> int:
        return self.base + len(self._anchors) - 1

    def choose(self, tolerance: float) -> Discretisation:
        self._reason = None
        rung, tail = self._truncate(_TRUNCATION * tolerance)
        if self._calibrate(rung, tail):
            rung, tail = self._truncate(_TRUNCATION * tolerance)
        self._refine_anchor(tolerance)
        anchor, truncation = self.anchor, self._amplification * tail
        spare = _DEAR_BIAS * tolerance - anchor.error - truncation
        level, mesh = self._mesh(rung, _MESH * tolerance, spare)
        return Discretisation(
            Rung(level, rung.coordinates, rung.variables),
            anchor.value + mesh.value,
            truncation,
            anchor.error + mesh.error,
            self._amplification * self.importance.omitted[0],
            self._noise(max(self._top, self.anchor_level)),
            self._reason,
        )

    def _noise(self, level: int) -> float:
        return self._integrand.rounding(level) * float(
            abs(self._anchors[-1]) + self.importance.mass[:, 0].sum()
        )

    def _open(self, level: int) -> bool:
        """Whether a level can be used. If not, the reason is kept."""
        if reason := self._monitor.overrun():
            raise Exhausted(reason)
        reason = self._monitor.barred(level)
        self._reason = self._reason or reason
        return not reason

    def _truncate(self, share: float) -> tuple[Rung, float]:
        """The fewest variables that will do, on a level that resolves them, and the mass left."""
        importance, most = self.importance, self._sampler.most_variables
        share /= self._amplification
        while importance.tail[0] > share / 3 and importance.size < 2 * most and importance.widen():
            pass
        ranked = np.argsort(-importance.mass[:, 0], kind="stable")[
            : np.count_nonzero(importance.mass[:, 0])
        ]
        left = (
            np.append(np.cumsum(importance.mass[:, 0][ranked][::-1])[::-1], 0) + importance.tail[0]
        )
        wanted = min(int(np.count_nonzero(left > share)), len(ranked))
        if wanted > most:
            self._reason = f"It needs more than the {most} variables that the rule has."
        elif left[wanted] > share:
            self._reason = importance.reason or "The modes decay too slowly."
        variables, level = [], self.base
        for j in ranked[: min(wanted, most)].tolist():
            first = self._integrand.first_level(j)
            if not self._open(max(first, level)):
                break
            variables.append(j)
            level = max(first, level)
        count = len(variables)
        return Rung(level, tuple(range(count)), tuple(variables)), float(left[count])

    def _calibrate(self, rung: Rung, tail: float) -> bool:
        """Measure by how much the leading variables amplify the effect of the next ones.

        Masses are rated at the anchor, and a coefficient that comes near zero is far from it.
        """
        count = min(len(rung.variables), _CALIBRATED)
        if count <= self._calibrated or not tail + self.importance.omitted[0]:
            return False
        self._calibrated, lead = count, (count + 1) // 2
        variables = rung.variables[:count]
        level = max(self.base, *map(self._integrand.first_level, variables))
        rungs = [
            Rung(level, rung.coordinates[:size], variables[:size], mirrored)
            for size, mirrored in ((count, 0), (count, count - lead), (lead, 0))
        ]
        mass = self.importance.mass[:, 0][list(variables[lead:])].sum()
        plus, minus, without = self._sampler.draw(rungs, _PILOT_PAIRS, 0.01 * mass).means
        effects = np.abs((plus + minus) / 2 - without)
        seen = effects.mean() + standard_error(effects) - 2 * self._noise(level)
        self._amplification = max(1.0, float(seen / mass))
        return True

    def _add_anchor(self) -> None:
        level = self.anchor_level + 1
        self._anchors.append(float(self._integrand.anchor(level)[0]))
        self._monitor.charge(1, level, 0)

    def _refine_anchor(self, tolerance: float) -> None:
        """F(0) takes one solve a mesh, so it gets finer meshes than the samples do."""
        shares = _ANCHOR * tolerance, _DEAR_ANCHOR * tolerance
        while self._integrand.finest_level:
            level = self.anchor_level
            done = level > self.base and self._will_do(level, self.anchor.error, *shares)
            if done or not self._open(level + 1):
                return
            self._add_anchor()

    def _will_do(self, level: int, error: float, share: float, spare: float) -> bool:
        dear = self._integrand.seconds(level + 1) > _DEAR_SECONDS
        return error <= share or (dear and error <= spare)

    def _mesh(self, rung: Rung, share: float, spare: float) -> tuple[int, Limit]:
        """The level to sample on, and what its mean lacks, from the same points on several."""
        if not (self._integrand.finest_level and rung.variables):
            return rung.level, Limit(0.0, 0.0)
        self._top = max(self._top, rung.level)
        if self._top == self.base:
            if not self._open(self.base + 1):
                return self.base, Limit(0.0, float(self.importance.mass[:, 0].sum()))
            self._top += 1
        while True:
            levels = range(max(self.base, self._top + 1 - _CHAIN), self._top + 1)
            rungs = [Rung(level, rung.coordinates, rung.variables) for level in levels]
            pilot = self._sampler.draw(rungs, _PILOT_PAIRS, _PILOT_ACCURACY * share)
            limit = self._extrapolate(pilot, share)
            if self._will_do(self._top, limit.error, share, spare) or not self._open(self._top + 1):
                break
            self._top += 1
        for level, means in zip(levels[:-1], pilot.means, strict=False):
            gap = pilot.means[-1] - means
            error = abs(gap.mean() + limit.value) + self._doubt(gap) + limit.error
            if self._will_do(level, error, share, spare) and level >= rung.level - 1:
                return level, Limit(0.0, float(error))
        return self._top, limit

    def _extrapolate(self, pilot: Sample, share: float) -> Limit:
        """The finest level's correction. The pilot grows while it is the pilot that is in doubt."""
        tau, noise = self._integrand.tau, 2 * (self._noise(self._top) + _PILOT_ACCURACY * share)
        largest = min(pilot.m + _PILOT_DOUBLINGS, self._sampler.sets.largest_m)
        while True:
            means, steps = pilot.means.mean(axis=1), np.diff(pilot.means, axis=0)
            limit = mesh_limit(means.tolist(), tau, noise)
            sizes = np.maximum(np.abs(steps).mean(axis=1), noise)
            ratio = np.clip(sizes[-1] / sizes[-2], 2.0**-tau, 0.8) if len(sizes) > 1 else 0.5
            doubt = self._doubt(steps[-1]) * ratio / (1 - ratio) if sizes[-1] > noise else 0.0
            helps = limit.error + doubt / 4 < share or self._monitor.barred(self._top + 1)
            promising = helps and share < limit.error + doubt
            if pilot.m == largest or not promising:
                return Limit(float(limit.value - means[-1]), float(limit.error + doubt))
            pilot.grow(pilot.m + 1)

    def _doubt(self, replications: Floats) -> float:
        return half_width([standard_error(replications)], len(replications))
