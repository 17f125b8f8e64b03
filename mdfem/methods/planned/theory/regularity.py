"""The finite element rate τ = t + t′ that the theorem's conditions in space give a problem.

They are a convex domain, f ∈ H^(t−1) and G ∈ H^(t′−1), with t and t′ at most the elements' order;
and, with t₀ = max(1, t, t′), a₀ ∈ W^(t₀,∞) and Σ_j ‖φ_j‖_(W^(t₀,∞)) < ∞. The proof uses them only
for |F − F_h| ≲ h^τ. That bound is a sum over cells, so it survives kinks that lie on the mesh.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.families import FamilyField, HaarField, WaveletField
from mdfem.formula.spatial import spatial
from mdfem.mesh.features.jumps import breakpoints
from mdfem.methods.planned.theory.geometry import chords, is_convex
from mdfem.problem.problem import Problem
from mdfem.types import Floats

_CHORDS = 12
_MODES = 32
"""So many modes of a user's own field are searched for jumps and kinks."""
_SOBOLEV = {0: 1.5, 1: 2.5, math.inf: math.inf}
"""The bound on t in f ∈ H^(t−1), by the number of bounded derivatives: 0 at a jump, 1 at a kink."""

Spatial = Callable[[Floats], Floats]
_Limits = dict[str, tuple[float, float]]
"""For each obstacle, the limits that it sets on t and on t′."""


@dataclass(frozen=True)
class Regularity:
    """The highest rates that the conditions give. Where they fail outright, both are 0."""

    proven: float
    """The rate under the conditions as the paper states them."""
    on_cells: float
    """The rate if smoothness is needed only within cells, where the meshes follow the kinks."""
    obstacle: str
    """What limits `on_cells`, as a clause for a warning."""


def regularity(problem: Problem, order: int) -> Regularity:
    mesh = problem.domain.mesh()
    form = problem.functional.form(mesh, "functional")
    if not is_convex(mesh):
        return Regularity(0, 0, "the domain is not convex")
    if mesh.dim > 1 and form.point is not None:
        return Regularity(0, 0, f"a point value is not a bounded functional in {mesh.dim}D")
    probe = _SmoothnessProbe(problem)
    mean, modes = probe.derivatives(probe.expansion.mean), probe.mode_derivatives()
    if not (mean and modes):
        return Regularity(0, 0, "the coefficient jumps, or is not Lipschitz continuous")
    if not (summable := probe.summable_derivatives(order)):
        return Regularity(0, 0, "the modes' gradients are not summable")
    source = _SOBOLEV[probe.derivatives(spatial(problem.source, "source", mesh))]
    # In 1D a point value lies in H^(t′−1) for t′ < ½.
    weight = _SOBOLEV[probe.derivatives(form.weight)] if form.weight else 0.5

    limits: _Limits = {
        f"the elements have order {order}": (order, order),
        f"only {summable} of the modes' derivatives are summable": (summable, summable),
    }
    breaks: _Limits = {
        "the mean has kinks": (mean, mean),
        "the modes have kinks": (modes, modes),
        "the source or the weight is not smooth": (source, weight),
    }
    proven = _rate(limits | breaks)
    # Meshes of an interval have a node at every break, and those of a unit box follow its hats.
    if isinstance(problem.field, WaveletField) and probe.expansion.regular:
        del breaks["the modes have kinks"]
    if mesh.dim > 1:
        limits |= breaks
    return Regularity(proven, _rate(limits), min(limits, key=lambda key: min(limits[key])))


def _rate(limits: _Limits) -> float:
    return float(np.min([*limits.values()], axis=0).sum())


class _SmoothnessProbe:
    """Estimates the smoothness of functions from their values along a few chords of the domain."""

    def __init__(self, problem: Problem) -> None:
        self._field, self._dim = problem.field, problem.domain.dim
        self.expansion = problem.field.on(problem.domain)
        self._chords = list(chords(problem.domain.mesh(), _CHORDS))

    def derivatives(self, function: Spatial) -> float:
        """The number of bounded derivatives: 0 with a jump or a cusp, 1 with a kink, or else ∞."""
        return min(_derivatives(partial(_along, function, *chord)) for chord in self._chords)

    def mode_derivatives(self) -> float:
        if isinstance(self._field, WaveletField) and self._field.amplitude:
            return 0 if isinstance(self._field, HaarField) else 1
        if self.expansion.regular or isinstance(self._field, FamilyField):
            return math.inf
        modes = range(1, min(self.expansion.count or _MODES, _MODES) + 1)
        return min(self.derivatives(partial(self.expansion.mode, j)) for j in modes)

    def summable_derivatives(self, most: int) -> int:
        """The largest t ≤ `most` with Σ_j ‖φ_j‖_(W^(t,∞)) < ∞, or 0."""
        field = self._field
        if self.expansion.count is not None:
            return most
        if isinstance(field, FamilyField):
            # Mode j has the size j^−β and the wavelength j^(−1/d), so t < d·(β − 1).
            size = field.decay if isinstance(field, WaveletField) else field.decay * self._dim
            bound = size - self._dim if field.amplitude else most + 1
            return min(most, max(0, math.ceil(bound) - 1))
        # A convergent sum falls from one octave of j to the next.
        near, far = (sum(self._differences(j, most) for j in range(n, 2 * n)) for n in (16, 32))
        return int(np.cumprod(far <= 0.95 * near).sum())

    def _differences(self, j: int, most: int) -> Floats:
        """The largest differences of φ_j, of orders 1 to `most`."""
        t = np.linspace(0, 1, 2**14 // self._dim**2)[None]
        mode = partial(self.expansion.mode, j)
        values = np.array([_along(mode, *chord, t) for chord in self._chords])
        return np.array([np.abs(np.diff(values, order + 1)).max() for order in range(most)])


def _along(function: Spatial, tail: Floats, head: Floats, t: Floats) -> Floats:
    return function(tail + (head - tail) * t)


def _derivatives(function: Spatial) -> float:
    """The number of bounded derivatives of a function on [0, 1]: 0, 1 or ∞.

    At each break, the range over steps of 1e-7 is compared with that over steps of 1e-4. Across a
    kink it falls in proportion, and across a jump or a cusp it does not.
    """
    breaks = breakpoints(function, 0.0, 1.0)
    places = np.append(breaks, [0, 1])[:, None, None]
    t = np.clip(places + np.array([[1e-4], [1e-7]]) * np.arange(-2, 3), 0, 1)
    try:
        values = function(t.reshape(1, -1)).reshape(t.shape)
    except InputError:
        return 0
    wide, narrow = np.ptp(values, axis=2).T
    if (narrow > 5e-3 * wide + 1e-12 * np.abs(values).max()).any():
        return 0
    return 1 if len(breaks) else math.inf
