"""Single modes of a spectral expansion at fixed points, evaluated without splines.

A mode that involves the leading ones is Σ_k C_k·Π_i wave_(k_i)(t_i), over the waves of one
symmetry. That sum is taken axis by axis. The crowded low frequencies are nearly dependent on the
box, so the waves of each axis are first replaced by fewer functions that span them.
"""

import math
from functools import cached_property

import numpy as np

from mdfem.fields.waves import SpectralModes
from mdfem.types import Floats

_STRIDE = 1024
"""The points that are taken at a time, so that the partial sums stay in the cache."""


class ModeTable:
    """The modes at points t of the unit box."""

    def __init__(self, waves: SpectralModes, t: Floats) -> None:
        self._waves, self._t = waves, t

    @cached_property
    def _factors(self) -> list[list[Floats]]:
        """By axis and parity, the functions that span those waves, with a row for each."""
        return [
            [
                basis.T @ axis.values(np.arange(parity, size, 2), t_i).T
                for parity, basis in enumerate(bases)
            ]
            for axis, size, bases, t_i in zip(
                self._waves.axes, self._waves.box, self._waves.bases, self._t, strict=True
            )
        ]

    def mode(self, index: int) -> Floats:
        waves = self._waves
        if (found := waves.in_box(index)) is None:
            return waves.wave(index - len(waves.leading.squares), self._t)
        parities, coefficients = found
        for bases, parity in zip(waves.bases, parities, strict=True):
            # Each product moves its axis to the end, so that all come back in their order.
            coefficients = np.tensordot(coefficients, bases[parity], (0, 0))
        *others, last = (own[parity] for own, parity in zip(self._factors, parities, strict=True))
        rows, values = coefficients.reshape(-1, len(last)), np.empty(self._t.shape[1])
        for some in (slice(start, start + _STRIDE) for start in range(0, len(values), _STRIDE)):
            sums = rows @ last[:, some]
            for factor in (own[:, some] for own in reversed(others)):
                sums = np.einsum("ikn,kn->in", sums.reshape(-1, *factor.shape), factor)
            values[some] = sums[0]
        return values


def table_work(waves: SpectralModes, points: int) -> float:
    """The time of one mode at so many points, in the unit of `Synthesis.work`."""
    sizes = [bases[0].shape[1] for bases in waves.bases]
    return points * (math.prod(sizes) / 3 + 3 * math.prod(sizes[:-1]))
