"""The solution of a Lagrange space at the anchor, and how it changes with the matrix."""

import math
from functools import partial

import numpy as np

from mdfem.fem.linalg.iterative_refinement import difference_product, refine
from mdfem.fem.linalg.krylov import Task
from mdfem.fem.linalg.solver import Solver
from mdfem.fem.linalg.sparse import Rows, symmetric_product
from mdfem.support import lanes
from mdfem.support.lanes import WIDTH
from mdfem.support.sharing import per_thread
from mdfem.types import Floats

_PARALLEL = 1e-10
_LEAKY = 1e-9
"""Solves are refined where the rounding of row sums may cost them this share of their size."""
_EPS = float(np.finfo(float).eps)


class System:
    """A₀·v = load on the first `solver.size` nodes, for u₀ and for each adjoint z₀.

    `pattern` may have rows for the other nodes, which are fixed. `whole` marks the rows that lack
    no column, and `sums` has the row sums that the transfer gives those.
    """

    def __init__(
        self, pattern: Rows, mean: Floats, whole: Floats, sums: Floats, solver: Solver
    ) -> None:
        self.pattern, self.mean, self.whole, self.solver = pattern, mean, whole, solver
        self.rows, self._sums = len(whole), (whole * sums)[:, None]

    def solve(self, loads: Floats, vectors: Floats) -> None:
        """Fill in the unknowns of `vectors`, which has a row of nodal values for each load."""
        n, lifted = self.solver.size, vectors[:, : self.rows] @ self.pattern.matrix(self.mean)
        vectors[:, :n] = self.solver.solve_mean(loads[:, :n] - lifted[:, :n])

    def leak(self, vectors: Floats, energies: Floats) -> float:
        """The greatest share of a vector's energy that rounded row sums can amount to."""
        sizes = vectors[:, : self.rows] ** 2 @ self.mean[self.pattern.starts[1:] - 1]
        energies = energies + vectors[:, : self.rows] ** 2 @ np.abs(self._sums[:, 0])
        return float((_EPS * sizes / (energies + _EPS * sizes + np.finfo(float).tiny)).max())

    def is_leaky(self, vectors: Floats, energies: Floats) -> bool:
        return self.leak(vectors, energies) > _LEAKY

    def refine(self, loads: Floats, vectors: Floats) -> None:
        n, diagonal = self.solver.size, self.mean[self.pattern.starts[1:] - 1, None]
        for start in range(0, len(loads), WIDTH):
            some, count = slice(start, start + WIDTH), min(WIDTH, len(loads) - start)
            right, x = lanes.zeros(2, self.rows)
            right[:, :count], x[:, :count] = (v[some, : self.rows].T for v in (loads, vectors))
            defect = partial(self.defect, self.mean, right)
            refine(lambda r: self.solver.solve_mean(r.T[:, :n]).T.copy(), defect, x, diagonal)
            vectors[some, :n] = x[:n, :count].T

    def defect(
        self, entries: Floats, right: Floats, x: Floats, sums: Floats | None = None
    ) -> Floats:
        """right − A·x. `sums` has the row sums of A, if its transfer is not that of A₀."""
        product = lanes.empty(self.rows)
        difference_product(self.pattern, entries, self.whole, x, product)
        return right - product - (self._sums if sums is None else self.whole[:, None] * sums) * x


class Perturbation:
    """The changes of u and of the outputs from the anchor, for batches of matrices ΔA.

    `energies` has a₀(v, v) for u₀ and each z₀, and `mixed` has a₀(u₀, z₀).
    """

    def __init__(
        self, system: System, loads: Floats, vectors: Floats, energies: Floats, mixed: Floats
    ) -> None:
        self._system, self._solver, self._energies = system, system.solver, energies
        self._loads, self._vectors = loads[:, : self._solver.size], vectors[:, : system.rows]
        self._leak = system.leak(vectors, energies)
        u, adjoints = vectors[0], vectors[1:]
        factors = mixed / (energies[0] or 1.0)
        misfits = np.ptp(adjoints - np.outer(factors, u), axis=1)
        self._multiples = np.where(misfits <= _PARALLEL * np.ptp(adjoints, axis=1), factors, np.nan)
        """For each adjoint, the c with z₀ = c·u₀ + constant, or NaN if there is none."""

    @per_thread
    def _work(self) -> tuple[Floats, ...]:
        """u₀ in every lane, and room for three more vectors."""
        work = lanes.zeros(4, self._system.rows)
        work[0] = self._vectors[0, :, None]
        return tuple(work)

    def changes(self, deltas: Floats, tolerance: Floats) -> Floats:
        plain = np.isnan(self._multiples)
        with np.errstate(all="ignore"):
            squared = np.fmin.reduce(tolerance / np.abs(self._multiples), initial=np.inf)
            others = np.fmin.reduce((tolerance**2 / self._energies[1:])[plain], initial=np.inf)
        allowed = squared, others if plain.any() else None
        return np.concatenate([self._change(delta, *allowed) for delta in deltas])

    def _change(self, delta: Floats, squared: float, plain: float | None) -> Floats:
        """Each output's change −gᵀx − z₀ᵀ(r − A·x), where r = ΔA·u₀ and x ≈ A⁻¹r.

        The error is at most that of x times ‖ΔA·z₀‖, in the norms of A and A⁻¹. Where z₀ = c·u₀,
        the change is c·(rᵀA⁻¹r − u₀ᵀr), whose error is the square: half the iterations will do.
        Such outputs allow x the squared error `squared`, and others `plain` at a contrast of 1.
        """
        n, pattern, (u, r, x, product) = self._solver.size, self._system.pattern, self._work
        linear = difference_product(pattern, delta, self._system.whole, u, r)
        contrast = self._solver.take(delta)
        goal = squared if plain is None else min(squared, plain / min(max(contrast, 1e-30), 1e30))
        if self._is_leaky(self._reduction(goal, contrast), contrast):
            self._solve_with_refinement(delta, r, x, goal, contrast)
        elif plain is None:
            form = self._solve(r[:n], x[:0], goal, 1e-16, contrast)
            return (form - linear)[:, None] * self._multiples
        else:
            self._solve(r[:n], x[:n], goal, 1e-30, contrast)
            symmetric_product(pattern, delta, x, product, n)
            r[n:] -= product[n:]
        return -(self._loads[1:] @ x[:n] + self._vectors[1:] @ r).T

    def _reduction(self, goal: float, contrast: float) -> float:
        """The goal as a share of rᵀA⁻¹r, which is seldom above a tenth of contrast·‖u₀‖²."""
        size = contrast * self._energies[0] / 10
        return goal / size if 0 < size < math.inf else 0.0

    def _is_leaky(self, accuracy: float, contrast: float) -> bool:
        return max(_LEAKY, accuracy / 100) < self._leak * (1 + contrast) < math.inf

    def _solve(self, r: Floats, x: Floats, goal: float, relative: float, contrast: float) -> Floats:
        """rᵀA⁻¹r. Unless it is empty, x becomes A⁻¹r and r the residual."""
        x.fill(0)
        task = Task(r, x, goal, relative, np.zeros(WIDTH))
        self._solver.solve(task, relative + self._reduction(goal, contrast))
        if len(x):
            x[0] += 0 * task.form  # Passes on the NaN of a matrix that is not definite.
        return task.form

    def _solve_with_refinement(
        self,
        entries: Floats,
        r: Floats,
        x: Floats,
        goal: float,
        contrast: float,
        sums: Floats | None = None,
    ) -> None:
        """x ≈ A⁻¹r, and r the residual on all rows."""
        n, defect = self._solver.size, partial(self._system.defect, entries, r, sums=sums)

        def solve(right: Floats) -> Floats:
            step = lanes.empty(n)
            self._solve(right[:n].copy(), step, goal / 4, 1e-12, contrast)
            return step

        x.fill(0)
        refine(solve, defect, x, entries[self._system.pattern.starts[1:] - 1], goal)
        r[:] = defect(x)

    def solve(
        self, delta: Floats, load: Floats, sums: Floats, u: Floats, tolerance: Floats
    ) -> Floats:
        """Correct the unknowns of u to (A₀ + ΔA)·u = load. Returns the residual on all rows.

        With that residual applied to z₀, the error in an output is at most that of u times
        ‖z − z₀‖. `sums` has the row sums of the new matrix.
        """
        n, (_, r, x, _) = self._solver.size, self._work
        contrast = max(self._solver.take(delta), 1.0)
        energies = self._energies[1:] + self._vectors[1:] ** 2 @ sums.max(axis=1)
        with np.errstate(all="ignore"):
            goal = np.fmin.reduce(
                tolerance**2 / energies / contrast, initial=self._energies[0] / 1e4
            )
        r[:] = self._system.defect(delta, load, u, sums)
        if self._is_leaky(self._reduction(goal, contrast), contrast):
            self._solve_with_refinement(delta, r, x, goal, contrast, sums)
        else:
            self._solve(r[:n], x[:n], goal, 1e-30, contrast)
        u[:n] += x[:n]
        return self._system.defect(delta, load, u, sums)

    def solutions(self, delta: Floats, rtol: float, vectors: Floats) -> Floats:
        """Change the leading vectors, of shape (count, nodes, WIDTH), to those for A₀ + ΔA.

        Returns the changes in the outputs whose adjoints z are among them, (count − 1, WIDTH).
        The residual is applied to z, so each error is the product of those in u and in z.
        """
        system, n = self._system, self._solver.size
        steps, rights = lanes.zeros(2, len(vectors), system.rows)
        for vector, r in zip(vectors, rights, strict=True):
            difference_product(system.pattern, delta, system.whole, vector[: system.rows], r)
        contrast = self._solver.take(delta)
        leaky = self._is_leaky(rtol, contrast)
        for vector, x, r in zip(vectors, steps, rights, strict=True):
            if leaky:
                self._solve_with_refinement(delta, r, x, 0.0, contrast)
            else:
                self._solve(r[:n], x[:n], 0.0, max(rtol, 1e-15) ** 2, contrast)
            vector[:n] -= x[:n]
        x, r, adjoints = steps[0], rights[0], vectors[1:, : system.rows]
        if len(adjoints) and not leaky:
            symmetric_product(system.pattern, delta, x, product := lanes.empty(system.rows), n)
            r[n:] -= product[n:]
        return -(self._loads[1 : len(vectors)] @ x[:n] + (adjoints * r).sum(axis=1))
