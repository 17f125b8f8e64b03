"""Give the MDFEM a solver of your own: here, finite differences for a rod that loses heat.

    −(a·u′)′ + 10·u = 1 on (0, 1),    u(0) = u(1) = 0,    a = 1 + Σ y_j·j^−3·sin(jπx).

mdfem's own elements have no term 10·u. All it needs is F(y) = ∫u dx on a family of meshes.
"""

from itertools import pairwise

import numpy as np

import mdfem


def mean_temperature(variables, points, level):
    """F for each row of `points`, whose columns belong to `variables`. All other y_j are 0."""
    cells = 8 * 2**level
    h, j = 1 / cells, np.array(variables)[:, None]
    midpoints = (np.arange(cells) + 0.5) * h
    a = (1 + points @ (j**-3.0 * np.sin(j * np.pi * midpoints))).T / h**2

    # Tridiagonal elimination, for all points at once. As the system is symmetric and its
    # right-hand side is also the rule for ∫u, the forward sweep is enough.
    pivot, load, total = np.inf, 0.0, 0.0
    for left, right in pairwise(a):
        pivot, load = left + right + 10 - left**2 / pivot, 1 + left * load / pivot
        total += h * load**2 / pivot
    return total


# Level 0 has h = 1/8. The error falls like h², and a solve costs h^−1.
rod = mdfem.Function(
    mean_temperature, levels=mdfem.Levels(width=1 / 8, finest=10, tau=2, d_prime=1)
)

if __name__ == "__main__":
    result = mdfem.estimate(rod, epsilon=1e-8)
    print(f"E[∫u] = {result.estimate:.10f} ± {result.error_estimate:.1e}")
    print(f"{result.active_set_size} terms, {result.solves} solves")
