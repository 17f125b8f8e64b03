"""The modes of a field on a coarse grid, to be drawn beside their Sobol' indices."""

from collections.abc import Iterable

import numpy as np

from mdfem.fields.expansion import Expansion
from mdfem.mesh.boxes import barycentric
from mdfem.problem.problem import Problem
from mdfem.types import Floats

_POINTS = {1: (512,), 2: (64, 64), 3: (64, 64, 1)}
_HEIGHT = (3 - 5**0.5) / 2
"""Of the plane that cuts a solid. At a simple fraction, a sine or a wavelet could vanish."""


def mode_table(problem: Problem, variables: Iterable[int]) -> dict[str, Floats]:
    """Columns for the axes and for each `mode_j`, which is NaN outside the domain.

    A variable that belongs to an input has no mode, and so no column.
    """
    mesh = problem.domain.mesh()
    ticks = [(np.arange(n) + (0.5 if n > 1 else _HEIGHT)) / n for n in _POINTS[mesh.dim]]
    x = np.array(np.meshgrid(*ticks, indexing="ij")).reshape(mesh.dim, -1)
    x = mesh.points.min(axis=1)[:, None] + np.ptp(mesh.points, axis=1)[:, None] * x
    inside = barycentric(mesh.tree, x, mesh.locate(x)).min(axis=0) > -1e-9
    table = dict(zip("xyz", x, strict=False))
    for j, (expansion, mode) in _origins(problem, variables).items() if inside.any() else ():
        table[f"mode_{j}"] = np.full(len(inside), np.nan)
        table[f"mode_{j}"][inside] = expansion.mode(mode, x[:, inside])
    return table


def _origins(problem: Problem, variables: Iterable[int]) -> dict[int, tuple[Expansion, int]]:
    """For each variable of a field, that field and the number of its mode there."""
    if not problem.has_names:
        expansion = problem.field.on(problem.domain)
        return {j: (expansion, j) for j in variables}
    uncertainty, listed = problem.formulas().uncertainty, list(variables)
    fields, (places, modes) = [*uncertainty.fields.values()], uncertainty.origins(np.array(listed))
    found = zip(listed, places.tolist(), modes.tolist(), strict=True)
    return {j: (fields[place], mode) for j, place, mode in found if place >= 0}
