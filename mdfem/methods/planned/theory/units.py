"""The units in which a problem is planned, so that its plan does not depend on the user's.

The theorem bounds the error by ε·‖f‖·‖G‖/min a₀, up to a constant. By Poincaré's inequality on the
bounding box, that factor is at most a constant times

    ℓ²·‖f‖₂·‖weight‖₂/min a₀,    where ℓ⁻² is the mean of side⁻² over the axes.

A point value counts as the mean over the domain. On a unit box with data 1, all of these are 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from mdfem.formula.spatial import Spatial, spatial
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.theory.geometry import sample, volumes
from mdfem.problem.problem import Problem
from mdfem.types import Floats, Ints

LOG_2 = math.log(2)
_SAMPLES = 2**15


@dataclass(frozen=True)
class Units:
    """What a plan takes for ‖F‖, and the widths of its meshes."""

    norm: float
    """‖F‖, in the units of F."""
    width: float
    """h on level 0. That of a mesh file is already relative to the size of its domain."""

    @classmethod
    def of(cls, integrand: Integrand, problem: Problem | None) -> "Units":
        """The units of a problem. Those of a plain function are unknown, so its ‖F‖ is 1."""
        if problem is None:
            return cls(1.0, integrand.width(0))
        mesh = problem.domain.mesh()
        length = float(np.mean(np.ptp(mesh.points, axis=1) ** -2.0) ** -0.5)
        # Only 12 digits are kept, so that rounding cannot tip a plan that lies on a threshold.
        return cls(float(f"{length**2 * _data_size(problem):.12g}"), integrand.width(0))

    def relative(self, epsilon: float) -> float:
        """ε/‖F‖, within the range of a float."""
        return min(max(epsilon / self.norm, 1e-320), 1e300)

    def log_widths(self, levels: Ints) -> Floats:
        """log h, also for levels whose h would underflow."""
        return math.log(self.width) - levels * LOG_2

    def levels_within(self, log_widths: Floats) -> Ints:
        """The coarsest levels whose log h is at most that given."""
        steps = (math.log(self.width) - log_widths) / LOG_2
        return np.maximum(0, np.ceil(steps - 1e-9)).astype(np.int64)


def _data_size(problem: Problem) -> float:
    """‖f‖₂·‖weight‖₂/min a₀, from sample points. Data that vanish at all of them count as 1."""
    mesh = problem.domain.mesh()
    x, cells = sample(mesh, _SAMPLES, concentration=1.0)
    sizes = volumes(mesh)

    def root_mean_square(function: Spatial) -> float:
        values = np.abs(function(x))
        if not (top := values.max()):
            return 1.0
        return top * math.sqrt(np.average((values / top) ** 2, weights=sizes[cells]))

    form = problem.functional.form(mesh, "functional")
    size = root_mean_square(form.weight) * sizes.sum() if form.weight else 1.0
    size *= root_mean_square(spatial(problem.source, "source", mesh))
    return size / problem.field.on(problem.domain).mean(x).min()
