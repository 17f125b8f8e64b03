"""A few fixed samples of the coefficient, by which a mesh is judged."""

import numpy as np
from scipy.special import ndtri

from mdfem.fem.linalg import lanes
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.mesh.features.jumps import Spatial
from mdfem.types import Floats

_CHUNK = 2**15
_LIMITS = -12.0, 12.0
"""A lognormal sample is cut off at these exponents, lest a wild field stop the mesh being built."""


class CoefficientSamples:
    """The coefficient at y = 0 and at a Latin hypercube of points, one in each lane."""

    def __init__(self, expansion: Expansion, mean: Spatial) -> None:
        self._expansion, self._mean = expansion, mean
        # Smooth modes are served by any mesh; others may each have a place to themselves.
        smooth = expansion.regular and not expansion.dyadic
        most = 16 if smooth else 256 if expansion.count else 85
        self.count = min(most, expansion.count or most)
        """The number of modes that are active."""
        modes = (expansion.regular or expansion.constant(j) for j in range(1, self.count + 1))
        self.smooth = expansion.constant(0) and all(modes)
        """Whether it is known that neither the mean nor a mode jumps or has a narrow feature."""
        others = lanes.WIDTH - 1
        strata = np.tile((np.arange(others) + 0.5) / others, (self.count, 1))
        unit = np.random.default_rng(0).permuted(strata, axis=1)
        y = unit - 0.5 if expansion.law == "uniform" else ndtri(unit)
        self._y = np.pad(y, ((0, 0), (1, 0)))

    @property
    def left_out(self) -> float:
        """The share of the field's variance that lies in the other modes, as far as is known."""
        if not isinstance(self._expansion, Stationary):
            return 0.0
        spectrum = self._expansion.spectrum(range(1, self.count + 1))
        return spectrum.rest / (spectrum.rest + spectrum.squares.sum() or 1.0)

    def __call__(self, x: Floats) -> Floats:
        """Shape (n, WIDTH)."""
        out = lanes.empty(x.shape[1])
        for start in range(0, len(out), _CHUNK):
            some = slice(start, start + _CHUNK)
            out[some] = self._at(np.ascontiguousarray(x[:, some]))
        return out

    def _at(self, x: Floats) -> Floats:
        mode, mean = self._expansion.at(x), self._mean(x)[:, None]
        total = np.array([mode(j + 1) for j in range(self.count)]).T @ self._y
        if self._expansion.law == "lognormal":
            return mean * np.exp(total.clip(*_LIMITS))
        # Positivity was checked at other points than these.
        return np.maximum(mean + total, 1e-6 * mean)
