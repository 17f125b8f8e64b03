"""A Gaussian Matérn field of variance 1 on the unit box, as an infinite sum of modes.

The waves ψ_k = c_k·Π_i wave_(k_i)(t_i) have c_k² = S(ω_k)·Π_i weight_(k_i). The modes are first the
leading Karhunen–Loève modes of Σ ξ_k·ψ_k, and then the waves by falling size, each less its
projection on the leading modes.
"""

import math
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np
from threadpoolctl import threadpool_limits

from mdfem.fields.covariance import decay_distance, spectral_density, spectral_tail
from mdfem.fields.frequencies import FrequencyRule
from mdfem.fields.leading import LeadingModes, leading_modes
from mdfem.support.sharing import one_at_a_time
from mdfem.types import Floats, Ints

Shape = tuple[int, ...]

_LOOSEST, _TIGHTEST = 1e-6, {1: 1e-13, 2: 1e-11, 3: 1e-8}
"""Limits on the covariance's error. Tighter ones would take too fine a grid of splines."""
_LEADING = {1: 128, 2: 128, 3: 64}
"""The most leading modes of each of the 2^d symmetries."""
_MOST_LEADING_WAVES = 2**16
"""The most waves that the leading modes are made of."""
_FIRST_SORTED = 1024


class SpectralModes:
    """The modes, numbered from 0, for correlation lengths in units of the box's sides."""

    def __init__(self, lengths: Floats, smoothness: float) -> None:
        self.dim, self._smoothness = len(lengths), smoothness
        self._lengths = lengths.clip(1e-30, 1e30)
        # No run gets far beyond 2^20 modes, so 1% of the variance that they lack is negligible.
        lacking = spectral_tail(self._frequency_radius(2**20), smoothness, self.dim)
        tightest = _TIGHTEST[self.dim] / max(1, self._lengths.min()) ** 6
        self.tolerance = min(max(lacking / 100, tightest, _TIGHTEST[1]), _LOOSEST)
        """A bound on the error in the covariance."""
        self.indices: Ints = np.zeros((self.dim, 0), dtype=np.int64)
        """The multi-indices k of the waves that have been sorted by size so far."""
        self._sorted_squares: Floats = np.zeros(0)
        self._rest: Floats = np.zeros(0)

    @cached_property
    def axes(self) -> list[FrequencyRule]:
        """The frequency rule of each axis."""
        share, top = self.tolerance / (4 * self.dim), self._frequency_radius(2**14)
        while spectral_tail(top / 2, self._smoothness, self.dim) < share:
            top /= 2
        distance = decay_distance(share, self._smoothness)
        return [
            FrequencyRule.fitted(length, self._smoothness, distance * length, share, top / length)
            for length in self._lengths
        ]

    @cached_property
    def leading(self) -> LeadingModes:
        each = _LEADING[self.dim]
        # The leading modes contain waves of up to about 1.4 times their own frequencies.
        wanted = self._frequency_radius(1.4**self.dim * each * 2**self.dim)
        box = next(
            shape
            for shape, radius in self._boxes()
            if radius > wanted
            or spectral_tail(radius, self._smoothness, self.dim) < self.tolerance / 100
            or math.prod(shape) > _MOST_LEADING_WAVES
        )
        with threadpool_limits(1):  # LAPACK's last bits depend on the number of threads.
            return leading_modes(self.axes, np.sqrt(self.variances(box)), each)

    @property
    def box(self) -> Shape:
        """The numbers of waves along each axis that the leading modes are made of."""
        return self.leading.removed.shape

    @cached_property
    def bases(self) -> list[list[Floats]]:
        """By axis and parity, orthonormal combinations of those waves that span all of them."""
        with threadpool_limits(1):
            return [
                [axis.spanning(np.arange(parity, size, 2), self.tolerance) for parity in (0, 1)]
                for axis, size in zip(self.axes, self.box, strict=True)
            ]

    def in_box(self, index: int) -> tuple[Shape, Floats] | None:
        """A mode's parity along each axis, and its coefficient for each wave of that symmetry.

        None if the mode is a single wave outside the box.
        """
        leading, place = self.leading, index - len(self.leading.squares)
        if place < 0:
            block = next(block for block in leading.blocks if index in block.ranks)
            vector = block.vectors[np.argmax(block.ranks == index)]
        else:
            self.sort_through(place + 1)
            if ((k := self.indices[:, place]) >= self.box).any():
                return None
            block = next(block for block in leading.blocks if block.parities == tuple(k % 2))
            column = np.ravel_multi_index(k // 2, self._amplitudes[block.waves].shape)
            vector = -block.vectors[:, column] @ block.vectors
            vector[column] += 1
        amplitudes = self._amplitudes[block.waves]
        return block.parities, amplitudes * vector.reshape(amplitudes.shape)

    @cached_property
    def _amplitudes(self) -> Floats:
        return np.sqrt(self.variances(self.box))

    def variances(self, shape: Shape) -> Floats:
        """The variance c_k² of each wave with 0 ≤ k_i < shape[i]."""
        squares, weights = [], []
        for axis, size, length in zip(self.axes, shape, self._lengths, strict=True):
            omega, weight = axis.nodes(np.arange(1, size + 1) // 2)
            squares.append((length * omega) ** 2)
            weights.append(length * weight)
        spectrum = spectral_density(reduce(np.add.outer, squares), self._smoothness, self.dim)
        return spectrum * reduce(np.multiply.outer, weights)

    def wave(self, place: int, t: Floats) -> Floats:
        """ψ_k(t) for the wave at a place of the sorted list."""
        k = self.indices[:, place, None]
        values = math.prod(a.values(k_i, t_i) for a, k_i, t_i in zip(self.axes, k, t, strict=True))
        mean = math.prod(a.products(k_i, k_i) for a, k_i in zip(self.axes, k, strict=True))
        return np.ravel(values * np.sqrt(self._sorted_squares[place] / mean))

    def spectrum(self, start: int, stop: int) -> tuple[Floats, Floats, float]:
        """For the modes `start` to `stop`: ∫φ_j², their frequencies, and Σ ∫φ_j² of later modes."""
        leading, count = self.leading, len(self.leading.squares)
        self.sort_through(stop - count)
        places = slice(max(0, start - count), max(0, stop - count))
        indices = self.indices[:, places]
        own = np.array([axis.frequencies(k) for axis, k in zip(self.axes, indices, strict=True)])
        # A slow wave less its projection oscillates about as fast as the last leading mode.
        slow = (own < leading.frequencies.max(axis=1, keepdims=True)).all(axis=0)
        own[:, slow] = leading.frequencies[:, -1:]
        rest = self._rest[places.stop - 1] if places.stop else 1 - leading.squares[:stop].sum()
        return (
            np.append(leading.squares[start:stop], self._sorted_squares[places]),
            np.hstack([leading.frequencies[:, start:stop], own]),
            max(0.0, float(rest)),
        )

    @one_at_a_time
    def sort_through(self, count: int) -> int:
        """Sort the `count` largest waves, rounded up to 1024·2^n, and return that number.

        They are sorted in these fixed stages, so that the order does not depend on the calls.
        """
        if count <= 0:
            return 0
        end = _FIRST_SORTED << ((int(count) - 1) // _FIRST_SORTED).bit_length()
        while len(self._sorted_squares) < end:
            self._sort(len(self._sorted_squares) or _FIRST_SORTED)
        return end

    def _sort(self, count: int) -> None:
        """Append the next `count` largest waves, chosen from a box with 2^d times as many."""
        mixed, room = self.box, 2**self.dim * (len(self._sorted_squares) + count)
        box = next(
            shape
            for shape, _ in self._boxes()
            if math.prod(shape) >= room and np.all(np.greater_equal(shape, mixed))
        )
        means = (a.products(k, k) for a, k in zip(self.axes, map(np.arange, box), strict=True))
        squares = self.variances(box) * reduce(np.multiply.outer, means)
        squares[tuple(map(slice, mixed))] -= self.leading.removed
        squares[tuple(self.indices)] = -np.inf
        # Rounding must not decide between equals, or another machine would sort them otherwise.
        keys = -squares.ravel().astype(np.float32)
        largest = np.flatnonzero(keys <= np.partition(keys, count)[count])
        chosen = largest[np.argsort(keys[largest], kind="stable")[:count]]
        self.indices = np.hstack([self.indices, np.unravel_index(chosen, box)])
        self._sorted_squares = np.append(self._sorted_squares, squares.ravel()[chosen].clip(0))
        self._rest = 1 - self.leading.squares.sum() - np.cumsum(self._sorted_squares)

    def _boxes(self) -> Iterator[tuple[Shape, float]]:
        """Ever larger boxes of waves, each with the least ℓ·|ω| outside it."""
        counts = np.ones(self.dim, dtype=np.int64)
        while True:
            edges = self._lengths * np.diag([axis.nodes(counts)[0] for axis in self.axes])
            yield tuple((2 * counts - 1).tolist()), float(edges.min())
            lowest = np.argmax(edges <= 1.000001 * edges.min())
            counts[lowest] += 1 + counts[lowest] // 16

    def _frequency_radius(self, count: float) -> float:
        """The ℓ·|ω| below which the box has `count` cosines, counted as Π_i (1 + ω_i/π)."""
        radii = math.pi * np.geomspace(self._lengths.min(), count * self._lengths.max(), 4096)
        cosines = (1 + radii[:, None] / (math.pi * self._lengths)).prod(axis=1)
        return float(radii[np.argmax(cosines >= count)])
