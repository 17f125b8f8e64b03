"""The outputs T(G(u)) on one level: the functionals, with their transforms T applied."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.polynomial import Chebyshev

from mdfem.errors import IntegrandError
from mdfem.fem.spaces.space import Space
from mdfem.problem.transform import Transform
from mdfem.types import Floats, Mask, Variables

_NEAR = 2.0**-7
"""Within this share of |G₀|, a polynomial stands in for the difference quotient of T."""
_EPS = float(np.finfo(float).eps)


class Outputs:
    """Turns changes in the functionals into those of the outputs. `transforms` are by column."""

    def __init__(self, space: Space, transforms: Mapping[int, Transform]) -> None:
        energies = np.sqrt(space.energy @ space.cells.volumes)
        self.scales: Floats = energies[0] * energies[1:]
        """‖u₀‖·‖z₀‖: about the most by which each G changes when a does by its own size."""
        self.transformed = {
            k: _Transformed(transform, space.anchor[k], self.scales[k])
            for k, transform in transforms.items()
        }
        self.anchor = space.anchor.copy()
        for k, transformed in self.transformed.items():
            self.anchor[k] = transformed.value

    def change(
        self,
        solve: Callable[[Variables, Floats, Floats], Floats],
        variables: Variables,
        points: Floats,
        tolerance: Floats,
    ) -> Floats:
        """The outputs' changes, by a `solve` that gives the functionals' to within a tolerance."""
        allowed, again = tolerance.copy(), np.zeros(len(points), dtype=bool)
        for k, transformed in self.transformed.items():
            allowed[k] /= transformed.steepness
        changes = solve(variables, points, allowed)
        for k, transformed in self.transformed.items():
            if allowed[k]:
                again |= transformed.needs_exact_solve(changes[:, k], allowed[k], tolerance[k])
        if again.any():
            changes[again] = solve(variables, points[again], 0 * allowed)
        for k, transformed in self.transformed.items():
            changes[:, k] = transformed.change(changes[:, k], variables, points)
        return changes

    def sensitivities(self, spreads: Floats) -> Floats:
        """By how much each transform magnifies changes in G of about these sizes."""
        factors = np.ones(len(spreads))
        for k, transformed in self.transformed.items():
            factors[k] = transformed.sensitivity(spreads[k])
        return factors


def place(variables: Variables, point: Floats) -> str:
    """A point y, for a message."""
    shown = [f"y_{variables[k]} = {point[k]:.6g}" for k in np.flatnonzero(point)[:17]]
    return ", ".join(shown[:16] + ["…"] * (len(shown) > 16)) or "y = 0"


class _Transformed:
    """A transform around the anchor G₀ of one level. `scale` is the size of G, should G₀ be 0."""

    def __init__(self, transform: Transform, anchor: float, scale: float) -> None:
        self._transform, self._anchor = transform, anchor
        self.value = float(transform(np.array([anchor]))[0])
        if not math.isfinite(self.value):
            raise self._failure(0.0, "y = 0")
        self._scale = max(abs(anchor), scale) or 1.0
        self._radius = _NEAR * (abs(anchor) or self._scale)
        steps = anchor + self._radius * np.cos(np.pi * (np.arange(8) + 0.5) / 8) - anchor
        quotients = np.nan_to_num(self._plain(steps) / steps, posinf=0, neginf=0)
        self._quotient = Chebyshev.fit(steps, quotients, 7)
        self._rounding = 4 * _EPS * (abs(self.value) + abs(anchor * self._quotient(0)))
        self.steepness = 8 * max(map(self.sensitivity, (self._radius, self._scale / 4)))
        """A slope that T seldom exceeds. Solves are this much more accurate than T(G) must be."""

    def _plain(self, changes: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._transform(self._anchor + changes) - self.value

    def _failure(self, change: float, point: str) -> IntegrandError:
        s = np.array([self._anchor + change])
        return IntegrandError(
            f"{self._transform.label}: it is {self._transform(s)[0]} for s = {s[0]:.6g}, which "
            f"the functional takes at {point}. Make it finite for every value that can occur."
        )

    def change(self, changes: Floats, variables: Variables, points: Floats) -> Floats:
        """T(G₀ + d) − T(G₀) for each d. A polynomial keeps the digits of a small d."""
        plain = self._plain(changes)
        if not np.isfinite(plain).all():
            bad = np.isfinite(plain).argmin()
            raise self._failure(changes[bad], place(variables, points[bad]))
        smooth = changes * self._quotient(changes.clip(-self._radius, self._radius))
        return np.where(np.abs(smooth - plain) < self._rounding, smooth, plain)

    def sensitivity(self, spread: float) -> float:
        """The steepest secant of T over a few `spread`s, or as far as it takes to find a slope.

        Unlike T′(G₀), it vanishes neither for an indicator nor at an extremum.
        """
        spread = spread or _NEAR * self._scale
        for reach in 4.0 ** np.arange(12):
            steps = np.outer([-1, 1], reach * spread * np.array([0.5, 1, 2])).ravel()
            slopes = np.abs(self._plain(steps) / steps)
            if slope := slopes[np.isfinite(slopes)].max(initial=0):
                return float(slope)
        return 1 / self._scale

    def needs_exact_solve(self, changes: Floats, error: float, tolerance: float) -> Mask:
        """The points at which this `error` in G may change T(G) by more than the tolerance."""
        low, middle, high = (self._plain(changes + shift) for shift in (-error, 0.0, error))
        with np.errstate(invalid="ignore"):
            moved = np.maximum(np.abs(high - middle), np.abs(middle - low))
        return ~(moved <= tolerance + self._rounding)
