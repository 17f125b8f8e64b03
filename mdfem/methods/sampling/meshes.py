"""Which mesh to sample on, and its error, from the same random points on several meshes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdfem.methods.extrapolation import SLOWEST, mesh_limit, own_estimate
from mdfem.methods.sampling.approximations import Approximation
from mdfem.methods.sampling.intervals import Mean, pair_means, quotient, settle
from mdfem.methods.sampling.samples import PILOT_PAIRS, Sample, Sampler
from mdfem.methods.sampling.truncation import PILOT_ACCURACY
from mdfem.types import Floats, Mask

_CHAIN = 4
"""The meshes that a pilot compares: enough to see two ratios of differences."""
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

    def __init__(self, sampler: Sampler, base: int) -> None:
        self._sampler, self._integrand, self._base = sampler, sampler.integrand, base
        self._top = base
        self._reason: str | None = None
        self._anchors: list[Floats] = []
        """F_ℓ(0), from the base level on."""
        self.spread = np.zeros(self._integrand.columns)
        """The mean of |ΔF|, once it is known."""

    @property
    def size(self) -> Floats:
        """Of the values of F."""
        return np.abs(self.anchor(self._base)) + self.spread

    @property
    def finest(self) -> int:
        """The finest level that was used."""
        return self._base + len(self._anchors) - 1

    def noise(self, level: int) -> Floats:
        return self._integrand.rounding(level) * self.size

    def choose(self, sampled: Approximation, share: Floats, spare: Floats) -> MeshChoice:
        """The error should be within `share`, or within `spare` if the next level is dear."""
        self._reason, tolerance = None, partial(self._tolerance, share, spare)
        if not self._integrand.finest_level:
            return MeshChoice(0, self.anchor(0), np.zeros_like(share))
        self._top = max(self._top, sampled.level)
        if self._top == self._base and not self._refine():
            return MeshChoice(self._base, self._anchors[0], self.size, self._reason)
        while True:
            levels = range(max(self._base, self._top + 1 - _CHAIN), self._top + 1)
            accuracy = PILOT_ACCURACY * share
            pilot = self._sampler.draw([sampled.on(k) for k in levels], PILOT_PAIRS, accuracy)
            remaining = self._remaining(pilot)
            anchor, anchor_error = self._anchor_limit(remaining < 1, tolerance)
            offsets = np.where(remaining < 1, anchor, [self.anchor(level) for level in levels])
            room = np.maximum(tolerance(self._top) - anchor_error, anchor_error / 2)
            correction, error = self._extrapolate(pilot, offsets, room, accuracy)
            error = np.maximum(error, remaining * self._floor(self._top))
            if (error <= room).all() or not self._refine():
                break
        for k, level in enumerate(levels[:-1]):
            gap = Mean.of(pilot, np.eye(len(levels))[-1] - np.eye(len(levels))[k])
            shown = np.abs(gap.value + offsets[-1] - offsets[k] + correction)
            total = np.maximum(shown + gap.doubt + error, gap.blind) + anchor_error
            if (total <= tolerance(level)).all():
                return MeshChoice(level, offsets[k], total)
        return MeshChoice(self._top, offsets[-1] + correction, error + anchor_error, self._reason)

    def _tolerance(self, share: Floats, spare: Floats, level: int) -> Floats:
        integrand = self._integrand
        dear = level >= integrand.finest_level or integrand.seconds(level + 1) > _DEAR_SECONDS
        return np.maximum(share, spare) if dear else share

    def _open(self, level: int) -> bool:
        reason = self._sampler.barred(level) if level > self.finest else None
        self._reason = self._reason or reason
        return not reason

    def _refine(self) -> bool:
        opened = self._open(self._top + 1)
        self._top += opened
        return opened

    def anchor(self, level: int) -> Floats:
        while self.finest < level:
            self._anchors.append(self._integrand.anchor(self.finest + 1))
            self._sampler.monitor.charge(1, self.finest, 0)
        return self._anchors[level - self._base]

    def _remaining(self, pilot: Sample) -> Floats:
        """The share of F's mesh error that ΔF keeps, or 1 where that is too much to be of use.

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
        """F(0) in the limit h → 0, and its error in the outputs that treat it apart."""
        while True:
            value, error = self._limit(
                np.array(self._anchors), self.noise(self.finest), self.finest
            )
            error = np.where(apart, np.maximum(error, self._floor(self.finest)), 0.0)
            if (error <= tolerance(self.finest) / 2).all() or not self._open(self.finest + 1):
                return value, error
            self.anchor(self.finest + 1)

    def _floor(self, level: int) -> Floats:
        """The integrand's own estimate of its error, which exposes levels that have stalled."""
        return own_estimate(self._integrand, level)[0]

    def _extrapolate(
        self, pilot: Sample, offsets: Floats, tolerance: Floats, accuracy: Floats
    ) -> tuple[Floats, Floats]:
        """Richardson's correction of the pilot's finest level, and the error that remains."""
        noise, steps = 2 * (self.noise(self._top) + accuracy), np.diff(np.eye(len(offsets)), axis=0)

        def limit() -> tuple[Floats, Floats]:
            means = pilot.means[pilot.m].mean(axis=-1) + (offsets - offsets[-1])
            value, error = self._limit(means, noise, self._top)
            return value - means[-1], error

        def errors() -> tuple[Floats, Floats, Floats]:
            """Doubt about the last difference is carried on at the rate that single points show."""
            sizes = [
                np.abs(pair_means(step, pilot)).mean(1)
                for step in np.diff(pilot.values[-3:], axis=0)
            ]
            ratio = quotient(sizes[-1], sizes[0] * (len(sizes) > 1) * (sizes[-1] > noise), 0.5)
            ratio = np.clip(ratio, 2.0**-self._integrand.tau, SLOWEST)
            last, series = Mean.of(pilot, steps[-1]), ratio / (1 - ratio)
            return limit()[1], series * np.maximum(0, last.doubt - noise), last.blind

        error = settle(pilot, tolerance, errors)
        return limit()[0], error

    def _limit(self, values: Floats, noise: Floats, level: int) -> tuple[Floats, Floats]:
        """For values of shape (levels, outputs), of which the last are on `level`."""
        foreseen = own_estimate(self._integrand, level)[1]
        columns = zip(values.T.tolist(), noise.tolist(), foreseen, strict=True)
        tau, uniform = self._integrand.tau, self._integrand.uniform_levels
        value, error = np.array([mesh_limit(v, tau, n, uniform, r) for v, n, r in columns]).T
        return value, error
