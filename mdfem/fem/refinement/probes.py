"""Sample points spread over the domain, for looking at modes without solving anything."""

from dataclasses import dataclass

import numpy as np

from mdfem.fields.expansion import Expansion
from mdfem.mesh.quadrature import Cells, collapse
from mdfem.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Probes:
    """A quadrature rule of stratified random points, which no frequency can alias with."""

    points: Floats
    weights: Floats
    cells: Ints

    @classmethod
    def on(cls, cells: Cells, count: int) -> "Probes":
        # Half go by volume and half by cell: where a user's mesh is fine, there is detail.
        density = (cells.volumes / cells.volumes.sum() + 1 / cells.count) / 2
        cube = np.random.default_rng(count).random((cells.dim, count))
        ends = np.cumsum(density)
        position = (np.arange(count) + cube[0]) / count * ends[-1]
        owner = np.searchsorted(ends, position)
        cube[0] = ((ends[owner] - position) / density[owner]).clip(0, 1)
        local = collapse(1 - cube ** (1 / np.arange(cells.dim, 0, -1))[:, None])
        points = cells.origins[:, owner] + np.einsum("inj,jn->in", cells.edges[:, owner], local)
        weights = (cells.volumes / density)[owner] / count
        return cls(np.ascontiguousarray(points), weights, owner)


def probe_count(expansion: Expansion, j: int) -> int:
    """How many probes mode j gets: enough to hit a wavelet of that index several times.

    The leading modes of a user's own field get many more, as they may be narrow at any index.
    """
    if j <= 32 and not expansion.smooth(j):
        return 2**16
    return min(max(2**12, 4 << (j - 1).bit_length()), 2**17)
