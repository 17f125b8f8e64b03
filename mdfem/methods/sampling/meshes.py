"""Which mesh to sample on, and its error, from the same random points on several meshes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.extrapolation import UNMEASURED, geometric_tail, indicated_error, mesh_limit
from mdfem.methods.core.intervals import ConfidenceInterval, point_means
from mdfem.methods.core.samples import Sample
from mdfem.methods.sampling.sampler import PILOT_ACCURACY, PILOT_PAIRS, Sampler, measure_bias
from mdfem.types import Floats, Mask

_COMPARED = 4
"""The meshes that a pilot compares: enough to see two ratios of steps."""
_DEAR_SECONDS = 0.01
"""To spare a level with such dear solves, the mesh error may take more of the tolerance."""


@dataclass(frozen=True, eq=False)
class MeshChoice:
    """The mean of F in the limit h → 0 is `offset` + E[ΔF on `level`], to within `error`."""

    level: int
    offset: Floats
    error: Floats
    reason: str | None = None
    """Why the error is above its tolerance, if it is."""


class MeshChooser:
    """Chooses for ever smaller tolerances, and builds on what it found for the earlier ones."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._integrand = sampler, sampler.run.integrand
        self._base = self._top = sampler.run.base
        """The coarsest level, and the finest that a pilot has used."""
        self._reason: str | None = None
        self._anchors: list[Floats] = []
        """F_ℓ(0), from the base level on."""
        self.spread = np.zeros(self._integrand.columns)
        """The mean of |ΔF|, once it is known."""

    @property
    def size(self) -> Floats:
        """The typical size of F."""
        return np.abs(self.anchor(self._base)) + self.spread

    @property
    def finest(self) -> int:
        """The finest level that was used."""
        return self._base + len(self._anchors) - 1

    @property
    def rounding(self) -> Floats:
        """The rounding error of a value on that level."""
        return self.size * self._integrand.rounding(self.finest)

    def anchor(self, level: int) -> Floats:
        while self.finest < level:
            self._anchors.append(self._integrand.anchor(self.finest + 1))
            self._sampler.run.account.charge(self._integrand, 1, self.finest, 0)
        return self._anchors[level - self._base]

    def choose(self, sampled: Approximation, share: Floats, spare: Floats) -> MeshChoice:
        """The error should be within `share`, or within `spare` if the next level is dear."""
        self._reason, tolerance = None, partial(self._tolerance, share, spare)
        if not self._integrand.finest_level:
            return MeshChoice(0, self.anchor(0), np.zeros_like(share))
        self._top = max(self._top, sampled.level)
        if self._top == self._base and not self._refine():
            return MeshChoice(self._base, self._anchors[0], self.size, self._reason)
        while True:
            levels = range(max(self._base, self._top + 1 - _COMPARED), self._top + 1)
            accuracy = PILOT_ACCURACY * share
            pilot = self._sampler.draw([sampled.on(k) for k in levels], PILOT_PAIRS, accuracy)
            remaining = self._remaining_share(pilot)
            anchor, anchor_error = self._anchor_limit(remaining < 1, tolerance)
            offsets = np.where(remaining < 1, anchor, [self.anchor(level) for level in levels])
            room = np.maximum(tolerance(self._top) - anchor_error, anchor_error / 2)
            correction, error = self._extrapolate(pilot, offsets, room, accuracy)
            error = np.maximum(error, remaining * indicated_error(self._integrand, self._top)[0])
            if (error <= room).all() or not self._refine():
                break
        # A coarser level will do if its distance from the finest leaves it within the tolerance.
        for k, level in enumerate(levels[:-1]):
            gap = ConfidenceInterval.of(pilot, np.eye(len(levels))[-1] - np.eye(len(levels))[k])
            shown = np.abs(gap.value + offsets[-1] - offsets[k] + correction)
            total = np.maximum(shown + gap.observed + error, gap.unseen) + anchor_error
            if (total <= tolerance(level)).all():
                return MeshChoice(level, offsets[k], total)
        return MeshChoice(self._top, offsets[-1] + correction, error + anchor_error, self._reason)

    def _tolerance(self, share: Floats, spare: Floats, level: int) -> Floats:
        integrand = self._integrand
        dear = level >= integrand.finest_level or integrand.seconds(level + 1) > _DEAR_SECONDS
        return np.maximum(share, spare) if dear else share

    def _is_available(self, level: int) -> bool:
        reason = self._sampler.why_unavailable(level) if level > self.finest else None
        self._reason = self._reason or reason
        return not reason

    def _refine(self) -> bool:
        available = self._is_available(self._top + 1)
        self._top += available
        return available

    def _remaining_share(self, pilot: Sample) -> Floats:
        """The share of F's mesh error that ΔF = F − F(0) still has, or 1 if that is over half.

        F(0) takes one solve a mesh, so it can have finer meshes than the samples do. That helps
        only where its mesh error is like theirs; an indicator's, for one, is not.
        """
        steps = (pilot.values[-1] - pilot.values[-2]).reshape(self._integrand.columns, -1)
        plain = steps + (self.anchor(self._top) - self.anchor(self._top - 1))[:, None]
        shares = quotient(np.abs(steps).sum(axis=1), np.abs(plain).sum(axis=1), 1.0)
        return np.where(shares < 0.5, shares, 1.0)

    def _anchor_limit(
        self, apart: Mask, tolerance: Callable[[int], Floats]
    ) -> tuple[Floats, Floats]:
        """F(0) in the limit h → 0, and its error in the outputs that treat it `apart`."""
        while True:
            level = self.finest
            value, error = mesh_limit(
                self._integrand, level, np.array(self._anchors), self.rounding
            )
            error = np.maximum(error, indicated_error(self._integrand, level)[0]) * apart
            if (error <= tolerance(level) / 2).all() or not self._is_available(level + 1):
                return value, error
            self.anchor(level + 1)

    def _extrapolate(
        self, pilot: Sample, offsets: Floats, tolerance: Floats, accuracy: Floats
    ) -> tuple[Floats, Floats]:
        """Richardson's correction of the pilot's finest level, and the error that remains."""
        integrand, last_step = self._integrand, np.diff(np.eye(len(offsets)), axis=0)[-1]
        noise = 2 * (self.size * integrand.rounding(self._top) + accuracy)

        def limit() -> tuple[Floats, Floats]:
            means = pilot.means[pilot.m].mean(axis=-1) + (offsets - offsets[-1])
            value, error = mesh_limit(integrand, self._top, means, noise)
            return value - means[-1], error

        def assess() -> tuple[Floats, Floats, Floats]:
            """The half-width of the last step goes on at the ratio that single points show."""
            steps = np.diff(pilot.values[-3:], axis=0)
            sizes = [np.abs(point_means(step, pilot)).mean(axis=1) for step in steps]
            shown = (len(sizes) > 1) * (sizes[-1] > noise)
            ratio = quotient(sizes[-1], sizes[0] * shown, UNMEASURED).clip(min=2.0**-integrand.tau)
            last = ConfidenceInterval.of(pilot, last_step)
            half_width = geometric_tail(ratio) * np.maximum(0, last.observed - noise)
            return limit()[1], half_width, last.unseen

        error = measure_bias(pilot, tolerance, assess)
        return limit()[0], error
