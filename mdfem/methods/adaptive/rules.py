"""Interpolation at Gauss nodes, and the surplus of one tensor rule over those below it.

Rule r has `NODES[r]` nodes, and rule 0 is the anchor alone. With I_r for interpolation at them,
the surplus of an index k is the polynomial Δ_k F = Π_j (I_(k_j) − I_(k_j − 1)) F. Its mean is what
the Gauss rule k adds to the anchored term of its variables.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from mdfem.cubature.families import Family
from mdfem.types import Floats, Ints

NODES = np.array([1, 3, 5, 7, 11, 15, 23, 31, 47, 63, 95, 127, 191, 255])
"""For a symmetric law, odd rules have a node at the anchor, so that terms share their solves."""
NEW_NODES = np.maximum(np.append(NODES, NODES[-1]) - 1, 1)
"""The nodes off the anchor, by rule. A skewed law has one more."""


@lru_cache(maxsize=1024)
def _new_nodes(rule: int, family: Family) -> Floats:
    """Those off the anchor, as values of y. Their products form the block of points of an index."""
    nodes = family.rule(int(NODES[rule]))[0]
    return family.variable(nodes[nodes != 0] if family.centred else nodes)


def _coefficients(rule: int, family: Family) -> Floats:
    """From values at the anchor and at the new nodes to orthonormal coefficients."""
    if not rule:
        return np.ones((1, 1))
    (nodes, weights), (a, b) = family.rule(int(NODES[rule])), family.recurrence(int(NODES[rule]))
    rows = [np.zeros_like(nodes), weights]
    for n in range(1, len(nodes)):
        rows.append(((nodes - a[n - 1]) * rows[-1] - b[n - 1] * rows[-2]) / b[n])
    if family.centred:
        return np.array(rows[1:])[:, np.argsort(nodes != 0, kind="stable")]
    return np.pad(rows[1:], ((0, 0), (1, 0)))


@lru_cache(maxsize=1024)
def _difference(rule: int, family: Family) -> Floats:
    """I_r − I_(r−1) on values at the anchor, the new nodes of rule r, and those of r − 1."""
    fine, coarse = _coefficients(rule, family), _coefficients(rule - 1, family)
    matrix = np.hstack([fine, np.zeros((len(fine), coarse.shape[1] - 1))])
    matrix[: len(coarse), [0, *range(fine.shape[1], matrix.shape[1])]] -= coarse
    return matrix


class Stencil:
    """What all indices with the same rules and families, in the same order, have in common."""

    def __init__(self, rules: tuple[int, ...], families: tuple[Family, ...]) -> None:
        self._matrices = list(map(_difference, rules, families))
        self.shape = tuple(NODES[list(rules)].tolist())
        """The number of coefficients along each variable."""
        axes = np.meshgrid(*map(_new_nodes, rules, families), indexing="ij")
        self.points: Floats = np.reshape(axes, (len(rules), -1)).T
        """The index's own block, of shape (n, len(rules))."""
        choices = [(0, rule, rule - 1)[: 2 + (rule > 1)] for rule in rules]
        self.blocks: Ints = np.array(list(product(*choices)))
        """The rules of the blocks whose values the surplus takes."""
        block = place = np.zeros(1, dtype=np.int64)
        for choice, family in zip(choices, families, strict=True):
            sizes = [len(_new_nodes(rule, family)) if rule else 1 for rule in choice]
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
