"""Checks that a uniform coefficient stays positive for every y."""

import numpy as np

from mdfem.errors import InputError
from mdfem.fem.refinement.probes import Probes
from mdfem.fields.expansion import Expansion
from mdfem.mesh.hierarchy import Meshes
from mdfem.mesh.quadrature import Cells
from mdfem.types import Floats

_MOST_MODES = 4096
_VALUES_AT_ONCE = 2**16


def check_positive(expansion: Expansion, meshes: Meshes, lookahead: int) -> None:
    """Refuse a field whose least value, a₀ − ½·Σ|φ_j|, is not positive at some sample point."""
    few = expansion.count is not None and expansion.count <= 32
    x = _sample(meshes, 2**16 if few else 2**11)
    lowest = expansion.mean(x)
    _require(lowest, x, "field.mean is", "Give a mean that is positive everywhere.")
    lowest = lowest - _absolute_sum(expansion, x, lookahead) / 2
    _require(
        lowest,
        x,
        "field: the coefficient can come down to mean − ½·Σ|φ_j| =",
        "Lower field.amplitude or the modes, raise field.mean, or use field.law=lognormal.",
    )


def _sample(meshes: Meshes, count: int) -> Floats:
    """Probes, and points just inside the vertices, where smooth modes tend to peak together."""
    mesh = meshes.uniform(meshes.level_with(128))
    vertices, first = np.unique(mesh.t, return_index=True)
    centres = mesh.p[:, mesh.t[:, first % mesh.t.shape[1]]].mean(axis=1)
    inside = mesh.p[:, vertices] + 1e-13 * (centres - mesh.p[:, vertices])
    stride = max(1, len(vertices) // count)
    return np.hstack([Probes.on(Cells(mesh), count).points, inside[:, ::stride]])


def _absolute_sum(expansion: Expansion, x: Floats, lookahead: int) -> Floats:
    """Σ|φ_j(x)|, summed over blocks of j in (n/4, n] and extrapolated from the last two."""
    total, before, start, stop = np.zeros(x.shape[1]), 0.0, 1, 1
    while True:
        block = np.zeros_like(total)
        modes = np.arange(start, min(stop, expansion.count or stop) + 1)
        runs = np.array_split(modes, -(-len(modes) * len(total) // _VALUES_AT_ONCE))
        for run in filter(len, runs):
            values = expansion.modes(run, x)
            block += np.abs(values, out=values).sum(axis=0)
        total += block
        if expansion.count is not None and stop >= expansion.count:
            return total
        if expansion.count is None and stop >= lookahead:
            ratio = block.max() / before if before else float(block.any())
            if ratio < 0.98:
                return total + block * ratio / (1 - ratio)
            if stop >= _MOST_MODES:
                raise InputError(
                    f"field: Σ|φ_j| shows no sign of converging up to j = {stop}, so the "
                    "coefficient can reach zero. Raise field.decay, or give finitely many modes."
                )
        before, start, stop = block.max(), stop + 1, 4 * stop


def _require(values: Floats, x: Floats, subject: str, remedy: str) -> None:
    worst = np.argmin(values)
    if values[worst] <= 1e-9 * np.abs(values).max():
        place = ", ".join(f"{c:.4g}" for c in x[:, worst].round(9))
        raise InputError(
            f"{subject} {round(values[worst], 9):.3g} at ({place}), which is not positive. {remedy}"
        )
