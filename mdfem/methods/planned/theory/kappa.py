"""κ = ‖Σ_j |φ_j|/b_j / (2a₀)‖_∞, the size of a field's fluctuations against its weights."""

import math

import numpy as np
from scipy.special import logsumexp

from mdfem.fields.families import FamilyField, WaveletField
from mdfem.methods.planned.theory.geometry import sample
from mdfem.methods.planned.theory.weights import Weights, WeightTable
from mdfem.problem.problem import Problem
from mdfem.types import Floats

_SAMPLES = 4096
_MODES = 1024


def kappa(problem: Problem, weights: Weights) -> float:
    """An upper bound for the built-in fields, and the largest value at sample points otherwise."""
    field, x = problem.field, _sample(problem)
    mean = field.on(problem.domain).mean(x)
    with np.errstate(all="ignore"):
        if not isinstance(field, FamilyField):
            return float((_sampled_sum(problem, weights, x) / mean).max() / 2)
        if field.amplitude == 0:
            return 0.0
        if isinstance(field, WaveletField):
            total = _sum_over_levels(field.decay, len(x), weights.table)
        else:
            total = _sum_over_modes(field.decay, weights.table)
        return float(field.amplitude * total / mean.min() / 2)


def mode_sizes(problem: Problem, count: int) -> Floats:
    """The largest |φ_j| at sample points, for j = 1, …, count."""
    expansion, x = problem.field.on(problem.domain), _sample(problem)
    return np.array([np.abs(expansion.mode(j + 1, x)).max() for j in range(count)])


def level_formula(dim: int) -> str:
    """The level ℓ of wavelet j, where level ℓ has 2^(dℓ) of them."""
    return "floor(log2(j))" if dim == 1 else f"floor(log2({2**dim - 1}*(j-1)+1)/{dim})"


def _sum_over_modes(decay: float, table: WeightTable) -> float:
    """Σ_j j^−θ/b_j."""
    logs = -decay * np.log(table.j) - table.log_weights
    if decay <= table.decay + 1:
        return math.inf
    ratios = WeightTable(table.j, table.counts, logs, decay - table.decay)
    return float(np.exp(logsumexp(logs + np.log(table.counts))) + np.exp(ratios.log_remainder(1)))


def _sum_over_levels(decay: float, dim: int, table: WeightTable) -> float:
    """Σ_ℓ 2^(−θℓ)/(the least b_j on level ℓ), since the wavelets of a level do not overlap."""
    ratio = 2.0 ** (dim * table.decay - decay)
    if ratio >= 1 - 1e-8:
        return math.inf
    levels = (np.log2((2**dim - 1) * (table.j - 1) + 1) // dim).astype(int)
    least = np.minimum.reduceat(table.log_weights, np.flatnonzero(np.diff(levels, prepend=-1)))
    terms = np.exp(-decay * math.log(2) * np.arange(len(least)) - least)[:-1]
    return float(terms.sum() + terms[-1] * ratio / (1 - ratio))


def _sampled_sum(problem: Problem, weights: Weights, x: Floats) -> Floats:
    """Σ_j |φ_j(x)|/b_j. An infinite sum is continued geometrically from j = 65…256, 257…1024."""
    expansion = problem.field.on(problem.domain)
    count = expansion.count or _MODES
    blocks = np.zeros((3, x.shape[1]))
    for j, b in enumerate(np.exp(weights.log(np.arange(1.0, count + 1))), 1):
        size = np.abs(expansion.mode(j, x))
        blocks[(j > count // 16) + (j > count // 4)] += np.where(size > 0, size / b, 0)
    if expansion.count is not None or not blocks[2].any():
        return blocks.sum(axis=0)
    ratio = blocks[2].max() / blocks[1].max()
    if not ratio < 0.99:
        return np.full(x.shape[1], math.inf)
    return blocks.sum(axis=0) + blocks[2] * ratio / (1 - ratio)


def _sample(problem: Problem) -> Floats:
    """Random points, a good part of them close to the faces and vertices of the coarsest mesh."""
    return sample(problem.domain.mesh(), _SAMPLES, concentration=0.5)[0]
