"""The expert's loop for `cosine_2d_slow` in NGSolve, with the settings that we found fastest.

Each mode is assembled once. The sparse Cholesky factors at y = 0 precondition conjugate gradients,
which beat factors for each point, with or without static condensation, several times over.
"""

import math

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh

from experiments.bench.cases import SLOW


def _mode(j):
    k = (math.isqrt(8 * j + 1) - 1) // 2
    first = j - k * (k + 1) // 2
    # NGSolve takes the cosine of 0·x to be 0.
    waves = [ng.cos(2 * math.pi * b * t) for b, t in ((first, ng.x), (k - first, ng.y)) if b]
    return math.prod(waves, start=SLOW.field.amplitude * j**-SLOW.field.decay)


class NGSolve:
    """G(u) at points y, on so many squares along each axis. See `loop.Preconditioned`."""

    def __init__(self, squares, order, variables, tolerance):
        ng.SetNumThreads(1)
        mesh = MakeStructured2DMesh(quads=False, nx=squares, ny=squares, flip_triangles=True)
        space = ng.H1(mesh, order=order, dirichlet=".*")
        u, v = space.TnT()
        dx = ng.dx(bonus_intorder=2)
        forms = [
            ng.BilinearForm(a * ng.grad(u) * ng.grad(v) * dx, symmetric=True).Assemble()
            for a in (1, *map(_mode, variables))
        ]
        self.entries = np.array([form.mat.AsVector().FV().NumPy() for form in forms])
        self.matrix, self.tolerance = forms[0].mat.CreateMatrix(), tolerance
        self.inverse = forms[0].mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        self.f = ng.LinearForm(v * ng.dx).Assemble().vec
        self.anchor, *self.work = (self.f.CreateVector() for _ in range(5))
        self.anchor.data = self.inverse * self.f

    def solve(self, y):
        residual, guess, direction, image = self.work
        self.matrix.AsVector().FV().NumPy()[:] = np.append(1, y) @ self.entries
        residual.data = self.f - self.matrix * self.anchor
        energy = self.anchor.InnerProduct(self.f) + self.anchor.InnerProduct(residual)
        direction[:], before = 0, 1
        while True:
            self.inverse.Mult(residual, guess)
            if (now := residual.InnerProduct(guess)) <= self.tolerance:
                return energy + now
            direction *= now / before
            direction += guess
            self.matrix.Mult(direction, image)
            step = now / direction.InnerProduct(image)
            residual.data -= step * image
            before, energy = now, energy + step * now

    def __call__(self, points):
        return np.array([self.solve(y) for y in points])
