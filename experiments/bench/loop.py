"""What users write today: scikit-fem, assembling and solving for each point.

It is the benchmarks' baseline and the tests' oracle, and shares no numerical code with mdfem.fem.
"""

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

from mdfem import PointValue
from mdfem.formula.spatial import spatial

ELEMENTS = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2, lambda: skfem.ElementLinePp(3),
        lambda: skfem.ElementLinePp(4)),
    2: (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}  # fmt: skip


@skfem.BilinearForm
def diffusion(u, v, w):
    return w.a * dot(grad(u), grad(v))


@skfem.LinearForm
def density(v, w):
    return w.f * v


class Loop:
    """G(u) at points y. The basis, the loads and the modes' values are computed once."""

    def __init__(self, problem, mesh, order, variables, quadrature=None):
        dim = len(mesh.p)
        self.basis = basis = skfem.Basis(mesh, ELEMENTS[dim][order - 1](), quadrature=quadrature)
        self.free = basis.complement_dofs(basis.get_dofs())
        self.x = np.asarray(basis.global_coordinates()).reshape(dim, -1)
        expansion = problem.field.on(problem.domain)
        self.lognormal = expansion.law == "lognormal"
        self.mean = expansion.mean(self.x)
        self.modes = np.array([expansion.mode(j, self.x) for j in variables])
        self.f = self._load(problem.source)
        if isinstance(problem.functional, PointValue):
            at = np.array(problem.functional.at, dtype=float)[:, None]
            self.g = basis.probes(at).toarray()[0, self.free]
        else:
            self.g = self._load(problem.functional.weight)

    def _load(self, formula):
        values = spatial(formula, "load", len(self.x))(self.x).reshape(self.basis.dx.shape)
        return density.assemble(self.basis, f=values)[self.free]

    def solve(self, y):
        a = (self.mean + y @ self.modes).reshape(self.basis.dx.shape)
        matrix = diffusion.assemble(self.basis, a=np.exp(a) if self.lognormal else a)
        # SuperLU's symmetric mode is faster here than the default of `skfem.solve`.
        factors = splu(
            matrix[self.free][:, self.free].T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )
        return self.g @ factors.solve(self.f)

    def __call__(self, points):
        return np.array([self.solve(y) for y in points])
