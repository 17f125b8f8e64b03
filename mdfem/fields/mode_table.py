"""Single modes of a spectral expansion at a few fixed points, evaluated without splines."""

from functools import reduce

import numpy as np

from mdfem.fields.waves import SpectralModes
from mdfem.types import Floats

_STRIDE = 256
"""The points that are tabulated at a time, which bounds the memory."""


class ModeTable:
    """The leading modes and the waves that they are made of, at points t of the unit box."""

    def __init__(self, waves: SpectralModes, t: Floats) -> None:
        self._waves, self._t, leading = waves, t, waves.leading
        self._box = box = leading.removed.shape
        self._amplitudes = np.sqrt(waves.variances(box))
        self._factors = [
            np.ascontiguousarray(axis.values(np.arange(size), t_i).T)
            for axis, size, t_i in zip(waves.axes, box, t, strict=True)
        ]
        self._leading = np.empty((len(leading.squares), t.shape[1]))
        for block in leading.blocks:
            weighted = block.vectors * self._amplitudes[block.waves].ravel()
            for start in range(0, t.shape[1], _STRIDE):
                some = slice(start, start + _STRIDE)
                factors = (f[k, some] for f, k in zip(self._factors, block.waves, strict=True))
                self._leading[block.ranks, some] = weighted @ reduce(_all_products, factors)
        self._blocks = {
            tuple(k.start for k in block.waves): (block, self._leading[block.ranks])
            for block in leading.blocks
        }

    def mode(self, index: int) -> Floats:
        """A leading mode, or else a wave less its projection on the leading modes."""
        place = index - len(self._leading)
        if place < 0:
            return self._leading[index]
        self._waves.sort_through(place + 1)
        k = self._waves.indices[:, place]
        if (k >= self._box).any():
            return self._waves.wave(place, self._t)
        block, modes = self._blocks[tuple(k % 2)]
        column = np.ravel_multi_index(k // 2, self._amplitudes[block.waves].shape)
        wave = np.prod([f[k_i] for f, k_i in zip(self._factors, k, strict=True)], axis=0)
        return self._amplitudes[tuple(k)] * wave - block.vectors[:, column] @ modes


def _all_products(first: Floats, second: Floats) -> Floats:
    return (first[:, None] * second).reshape(-1, first.shape[1])
