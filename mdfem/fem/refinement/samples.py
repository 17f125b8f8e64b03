"""A few fixed samples of the coefficient, by which a mesh is judged."""

import numpy as np

from mdfem.fields.expansion import Expansion, Stationary
from mdfem.mesh.domain import Simplices, random_points
from mdfem.support import lanes
from mdfem.types import Floats

_CHUNK = 2**15
_LEADING, _LOOKED_AT, _LARGE = 16, 256, 0.1
"""So many smooth modes are always active. Of so many, any that is large beside the largest is."""


class CoefficientSamples:
    """The coefficient at y = 0 and at a Latin hypercube of points, one in each lane."""

    def __init__(self, expansion: Expansion, mesh: Simplices) -> None:
        self._expansion = expansion
        # Small smooth modes are served by any mesh; others may each have a place to themselves.
        smooth = all(map(expansion.smooth, range(1, 1 + min(expansion.count or 85, 256))))
        self._modes = 256 if expansion.count else 85
        if smooth and not expansion.dyadic:
            self._modes = max([_LEADING, *(_last_large(own, mesh) for own in expansion.fields)])
        most = expansion.inputs + self._modes * len(expansion.fields) or 1
        self.count = min(most, expansion.count or most)
        """The number of modes that are active."""
        self.smooth = expansion.constant(0) and smooth
        """Whether it is known that neither the mean nor a mode jumps or has a narrow feature."""
        others = lanes.WIDTH - 1
        strata = np.tile((np.arange(others) + 0.5) / others, (self.count, 1))
        unit = np.random.default_rng(0).permuted(strata, axis=1)
        self._unit = np.pad(unit, ((0, 0), (1, 0)), constant_values=0.5)

    @property
    def left_out(self) -> float:
        """The share of a field's variance that lies in the other modes, as far as is known."""
        fields, shares = self._expansion.fields, [0.0]
        for field in (field for field in fields if isinstance(field, Stationary)):
            spectrum = field.spectrum(range(1, min(self._modes, field.count or self._modes) + 1))
            shares.append(spectrum.rest / (spectrum.rest + spectrum.squares.sum() or 1.0))
        return max(shares)

    def __call__(self, x: Floats) -> Floats:
        """Shape (n, WIDTH)."""
        out = lanes.empty(x.shape[1])
        for start in range(0, len(out), _CHUNK):
            some = slice(start, start + _CHUNK)
            out[some] = self._expansion.sampled(self._unit, np.ascontiguousarray(x[:, some]))
        return out


def _last_large(field: Expansion, mesh: Simplices) -> int:
    """The number of the last large mode. A user's own modes may come in any order."""
    if field.regular:
        return 0
    numbers = np.arange(1, 1 + min(field.count or _LOOKED_AT, _LOOKED_AT))
    sizes = np.abs(field.modes(numbers, random_points(mesh.corners, 512))).max(axis=1)
    return int(numbers[sizes > _LARGE * sizes.max()].max(initial=0))
