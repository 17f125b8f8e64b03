"""Inverses of one stiffness matrix, exact or approximate, applied to lanes of vectors."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from mdfem.errors import IntegrandError
from mdfem.fem import lanes
from mdfem.fem.sparse import Rows, add_product, relax, substitute
from mdfem.types import Floats


class Preconditioner(Protocol):
    def apply(self, b: Floats, x: Floats) -> None:
        """x ≈ A⁻¹b in each lane, by one fixed symmetric positive definite map."""

    def solve(self, b: Floats) -> Floats:
        """A⁻¹b for each row of b, to working accuracy."""


class Cholesky:
    """A sparse factorisation LDLᵀ. Raises LinAlgError unless the matrix is positive definite."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        try:
            factors = splu(
                matrix.T,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                relax=1,  # On some meshes, relaxed supernodes take a hundred times as long.
                panel_size=4,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        self._pivots = factors.U.diagonal()
        if not (self._pivots > 0).all() or (factors.perm_r != factors.perm_c).any():
            raise np.linalg.LinAlgError
        lower = factors.L
        lower.setdiag(0)
        lower.eliminate_zeros()
        self._lower, self._upper = Rows.of(lower), Rows.of(lower.T)
        self._order = np.argsort(factors.perm_c).astype(np.uint32)
        self._work = lanes.zeros(matrix.shape[0])

    def apply(self, b: Floats, x: Floats) -> None:
        substitute(self._lower, self._pivots, self._upper, self._order, b, self._work, x)

    def solve(self, b: Floats) -> Floats:
        return np.array([_apply_to_one(self, row) for row in b])


class _Grid(NamedTuple):
    matrix: Rows
    diagonal: Floats
    prolong: Rows
    restrict: Rows


class Multigrid:
    """A V-cycle that steps down to linear elements, and from there along pyamg's hierarchy."""

    def __init__(self, matrix: sparse.csr_array, from_linear: sparse.csr_array) -> None:
        import pyamg

        self._matrix = matrix
        linear = sparse.csr_array(from_linear.T @ matrix @ from_linear)
        linear.indices, linear.indptr = (
            i.astype(np.int32) for i in (linear.indices, linear.indptr)
        )
        # Classical coarsening draws no random numbers, unlike aggregation, so runs repeat exactly.
        strength = ("classical", {"theta": 0.25, "norm": "min"})
        levels = pyamg.ruge_stuben_solver(
            linear, strength=strength, interpolation="direct", max_coarse=1000
        ).levels
        steps = [(level.A, level.P) for level in levels[:-1]]
        if linear.shape != matrix.shape:
            steps.insert(0, (matrix, from_linear))
        self._grids = [_Grid(Rows.of(a), a.diagonal(), Rows.of(p), Rows.of(p.T)) for a, p in steps]
        self._coarsest = Cholesky(sparse.csr_array(levels[-1].A))

    def apply(self, b: Floats, x: Floats, depth: int = 0) -> None:
        if depth == len(self._grids):
            self._coarsest.apply(b, x)
            return
        grid = self._grids[depth]
        x[:] = 0
        relax(grid.matrix, grid.diagonal, b, x, False)
        defect = b.copy()
        add_product(grid.matrix, x, -1.0, defect)
        coarse_b, coarse_x = lanes.zeros(2, len(grid.restrict.starts) - 1)
        add_product(grid.restrict, defect, 1.0, coarse_b)
        self.apply(coarse_b, coarse_x, depth + 1)
        add_product(grid.prolong, coarse_x, 1.0, x)
        relax(grid.matrix, grid.diagonal, b, x, True)

    def solve(self, b: Floats) -> Floats:
        return np.array([self._solve_one(row) for row in b])

    def _solve_one(self, b: Floats) -> Floats:
        cycle = LinearOperator(self._matrix.shape, lambda r: _apply_to_one(self, r), dtype=float)
        x, failed = cg(self._matrix, b, rtol=1e-11, maxiter=2000, M=cycle)
        if failed:
            raise IntegrandError(
                f"Multigrid did not converge on a mesh with {len(b)} unknowns. "
                "Check the mesh for very flat cells, and the coefficient for extreme contrasts."
            )
        return x


def _apply_to_one(preconditioner: Preconditioner, b: Floats) -> Floats:
    right, left = lanes.zeros(2, len(b))
    right[:, 0] = b
    preconditioner.apply(right, left)
    return left[:, 0].copy()
