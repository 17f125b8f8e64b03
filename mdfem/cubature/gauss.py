"""Gauss rules for the two measures, and their tensor products."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mdfem.support.checks import check_count
from mdfem.types import Floats, Measure

MOST_NODES = 256

Rule = tuple[Floats, Floats]
"""Nodes and weights."""


@lru_cache(maxsize=1024)
def gauss_rule(n: int, measure: Measure) -> Rule:
    """The n increasing nodes and their weights, exact up to degree 2n − 1. Both are read-only.

    The rule is symmetric to the last bit, so for odd n the middle node is the anchor.
    """
    check_count("Gauss nodes", n, 1, MOST_NODES)
    if measure == "uniform":
        nodes, weights = np.polynomial.legendre.leggauss(n)
        nodes = nodes / 2
    else:
        nodes, weights = np.polynomial.hermite_e.hermegauss(n)
    nodes, weights = (nodes - nodes[::-1]) / 2, weights + weights[::-1]
    return _read_only(nodes, weights / math.fsum(weights))


@lru_cache(maxsize=128)
def off_anchor(n: int, measure: Measure) -> Rule:
    """An n-point Gauss rule without its node at the anchor y = 0, if it has one.

    Past `MOST_NODES` the measure must be uniform and n a multiple of it. The rule is then
    composite, which keeps it converging on integrands of finite smoothness.
    """
    panels = max(1, n // MOST_NODES)
    nodes, weights = gauss_rule(n // panels, measure)
    centres = np.arange(panels)[:, None] - (panels - 1) / 2
    nodes, weights = (centres + nodes).ravel() / panels, np.tile(weights / panels, panels)
    return _read_only(nodes[nodes != 0], weights[nodes != 0])


def tensor_product(rules: Sequence[Rule], start: int = 0, stop: int | None = None) -> Rule:
    """Points `start` to `stop` of a product rule, of shape (n, len(rules)), and their weights."""
    shape = [len(nodes) for nodes, _ in rules]
    indices = np.unravel_index(np.arange(start, math.prod(shape) if stop is None else stop), shape)
    factors = [(x[i], w[i]) for (x, w), i in zip(rules, indices, strict=True)]
    return np.stack([x for x, _ in factors], axis=1), np.prod([w for _, w in factors], axis=0)


def _read_only(nodes: Floats, weights: Floats) -> Rule:
    nodes.flags.writeable = weights.flags.writeable = False
    return nodes, weights
