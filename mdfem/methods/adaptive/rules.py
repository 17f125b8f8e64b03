"""Interpolation at Gauss nodes, and the surplus of one tensor rule over those below it.

Rule r has `NODES[r]` nodes, and rule 0 is the anchor alone. With I_r for interpolation at them,
the surplus of an index k is the polynomial Δ_k F = Π_j (I_(k_j) − I_(k_j − 1)) F. Its mean is what
the Gauss rule k adds to the anchored term of its variables.
"""

from functools import cache, lru_cache
from itertools import product

import numpy as np

from mdfem.cubature.gauss import gauss_rule, off_anchor
from mdfem.types import Floats, Ints, Measure

NODES = np.array([1, 3, 5, 7, 11, 15, 23, 31, 47, 63, 95, 127, 191, 255])
"""Odd rules all have a node at the anchor, so that terms share their solves."""
LAST_RULE = {"uniform": len(NODES) - 1, "gaussian": 9}
"""Hermite nodes further out carry no weight, and make exp(y) overflow all precision."""
NEW_NODES = np.maximum(np.append(NODES, NODES[-1]) - 1, 1)
"""The nodes off the anchor, by rule. Their products form the block of points of an index."""


def recurrence(degree: int, measure: Measure) -> float:
    """b_n in y·p_n = b_(n+1)·p_(n+1) + b_n·p_(n−1), for the orthonormal polynomials."""
    return degree / 2 / abs(4 * degree**2 - 1) ** 0.5 if measure == "uniform" else degree**0.5


@cache
def _coefficients(rule: int, measure: Measure) -> Floats:
    """From values at the nodes to orthonormal coefficients. The anchor's column comes first."""
    nodes, weights = gauss_rule(int(NODES[rule]), measure)
    rows = [np.zeros_like(nodes), weights]
    for degree in range(1, len(nodes)):
        before = recurrence(degree - 1, measure) * rows[-2]
        rows.append((nodes * rows[-1] - before) / recurrence(degree, measure))
    return np.array(rows[1:])[:, np.argsort(nodes != 0, kind="stable")]


@cache
def _difference(rule: int, measure: Measure) -> Floats:
    """I_r − I_(r−1) on values at the anchor, the other nodes of rule r, and those of r − 1."""
    fine, coarse = _coefficients(rule, measure), _coefficients(rule - 1, measure)
    matrix = np.hstack([fine, np.zeros((len(fine), len(coarse) - 1))])
    matrix[: len(coarse), [0, *range(len(fine), matrix.shape[1])]] -= coarse
    return matrix


class Stencil:
    """What all indices with the same rules, in the same order, have in common."""

    def __init__(self, rules: tuple[int, ...], measure: Measure) -> None:
        self._matrices = [_difference(rule, measure) for rule in rules]
        self.shape = tuple(NODES[list(rules)].tolist())
        """The number of coefficients along each variable."""
        axes = np.meshgrid(*(off_anchor(n, measure)[0] for n in self.shape), indexing="ij")
        self.points: Floats = np.reshape(axes, (len(rules), -1)).T
        """The index's own block, of shape (n, len(rules))."""
        choices = [(0, rule, rule - 1)[: 2 + (rule > 1)] for rule in rules]
        self.blocks: Ints = np.array(list(product(*choices)))
        """The rules of the blocks whose values the surplus takes."""
        block = place = np.zeros(1, dtype=np.int64)
        for choice in choices:
            sizes = NEW_NODES[list(choice)]
            within = np.concatenate([np.arange(size) for size in sizes])
            block = np.add.outer(block * len(choice), np.repeat(range(len(choice)), sizes)).ravel()
            place = (np.outer(place, np.repeat(sizes, sizes)) + within).ravel()
        self.block, self.place = block, place
        """For each value that the surplus takes, its block and its place in that."""
        self.weights = np.ones(1)
        """The size of the weight of each value in the mean."""
        for matrix in self._matrices:
            self.weights = np.outer(self.weights, np.abs(matrix[0])).ravel()

    def surplus(self, values: Floats) -> Floats:
        """From values of shape (len(block), …) to coefficients of shape (Π shape, …)."""
        result, done = values, 1
        for matrix in self._matrices:
            result = matrix @ result.reshape(done, matrix.shape[1], -1)
            done *= len(matrix)
        return result.reshape(done, *values.shape[1:])


stencil = lru_cache(maxsize=2048)(Stencil)
