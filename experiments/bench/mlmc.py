"""Multilevel Monte Carlo for the flow cell with an exponential covariance, over scikit-fem.

It follows Cliffe, Giles, Scheichl and Teckentrup, "Multilevel Monte Carlo methods and applications
to elliptic PDEs with random coefficients", and shares no code with mdfem.
"""

import time

import numpy as np
import skfem
from scipy import fft
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

LENGTH = 0.3
QUANTILE = 2.576
"""For 99% confidence, as in mdfem's error estimates."""
FIRST_SAMPLES = 50


@skfem.BilinearForm
def diffusion(u, v, w):
    return w.a * dot(grad(u), grad(v))


class Grid:
    """P1 elements on n × n squares, and the field at their vertices by circulant embedding."""

    def __init__(self, n):
        self.n, ticks = n, np.linspace(0, 1, n + 1)
        self.mesh = mesh = skfem.MeshTri.init_tensor(ticks, ticks)
        centre = np.full((2, 1), 1 / 3), np.array([0.5])
        self.basis = skfem.Basis(mesh, skfem.ElementTriP1(), quadrature=centre)
        self.free = np.flatnonzero((mesh.p[0] > 0) & (mesh.p[0] < 1))
        self.lift = 1 - mesh.p[0]
        self.corners = tuple(np.rint(n * mesh.p[:, mesh.t]).astype(int))
        for size in range(2 * n, 16 * n, max(1, n // 2)):
            r = np.abs(fft.fftfreq(size) * size / n)
            self.spectrum = fft.fft2(np.exp(-np.hypot.outer(r, r) / LENGTH)).real
            if self.spectrum.min() >= 0:
                break
        self.roots = np.sqrt(self.spectrum) / size

    def fields(self, random):
        """Two independent samples of log a."""
        real, imaginary = random.standard_normal((2, *self.roots.shape))
        field = fft.fft2(self.roots * (real + 1j * imaginary))[: self.n + 1, : self.n + 1]
        return field.real, field.imag

    def outflow(self, field):
        """The energy a(u, u). The geometric mean over each cell has the least bias in 2D."""
        a = np.exp(field[self.corners].mean(axis=0))
        matrix = diffusion.assemble(self.basis, a=a[:, None])
        load = matrix @ self.lift
        factors = splu(
            matrix[self.free][:, self.free].T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return self.lift @ load - load[self.free] @ factors.solve(load[self.free])


class Level:
    """Samples of Q_h − Q_2h, or of Q_h on the coarsest grid."""

    def __init__(self, fine, coarse, random):
        self.fine, self.coarse, self.random = fine, coarse, random
        self.values, self.seconds = [], 0.0
        self.grow(FIRST_SAMPLES)

    def grow(self, count):
        start = time.process_time()
        while len(self.values) < count:
            for field in self.fine.fields(self.random):
                below = self.coarse.outflow(field[::2, ::2]) if self.coarse else 0
                self.values.append(self.fine.outflow(field) - below)
        self.seconds += time.process_time() - start


def mlmc(rtol, coarsest, seed=0, bias_share=0.15):
    """E[outflow], with Giles's allocation. Levels are added until the bias is within its share."""
    random, grids = np.random.default_rng(seed), [Grid(coarsest), Grid(2 * coarsest)]
    levels = [Level(grids[0], None, random), Level(grids[1], grids[0], random)]
    while True:
        means = np.array([np.mean(level.values) for level in levels])
        sigmas = np.array([np.std(level.values) for level in levels])
        counts = np.array([len(level.values) for level in levels])
        costs = np.sqrt([level.seconds for level in levels] / counts)
        allowed = rtol * means.sum()
        wanted = sigmas / costs * (sigmas @ costs) * (QUANTILE / (1 - bias_share) / allowed) ** 2
        if (wanted > 1.01 * counts).any():
            for level, count in zip(levels, np.minimum(wanted, 4 * counts), strict=True):
                level.grow(count)
        elif abs(means[-1]) > bias_share * allowed:  # At first order, the rest is as much again.
            grids.append(Grid(2 * grids[-1].n))
            levels.append(Level(grids[-1], grids[-2], random))
        else:
            return means.sum(), counts.tolist()


def reference(n=32, pairs=3000, seed=1):
    """E[outflow] and its standard error, far more cheaply than a general method can have them.

    By duality log Q is symmetric about 0, so E[Q] = E[cosh log Q]; the grid's own bias in log Q is
    taken out first. The cosh of the field's mean, a normal variable, is a control variate.
    """
    grid, random = Grid(n), np.random.default_rng(seed)
    fields = (field for _ in range(pairs) for field in grid.fields(random))
    trapezoid = np.convolve(np.ones(n), [0.5, 0.5]) / n
    weights = np.outer(trapezoid, trapezoid)
    logs, means = np.transpose([(np.log(grid.outflow(f)), (weights * f).sum()) for f in fields])
    variance = np.mean(grid.spectrum * np.abs(fft.fft2(weights, grid.spectrum.shape)) ** 2)
    rest = np.cosh(logs - (logs - means).mean()) - np.cosh(means)
    return np.exp(variance / 2) + rest.mean(), rest.std() / np.sqrt(len(rest))
