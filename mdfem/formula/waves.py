"""Recognises formulas that cannot jump or hide a narrow feature, so that none is searched for."""

import operator

import numpy as np

from mdfem.formula.parser import Formula, Node, is_affine
from mdfem.formula.switches import COORDINATES


def is_wave(formula: Formula) -> bool:
    """Whether it is made of sums and products of coordinates, and of sines and cosines of those."""
    affine, waves = set[Node](), set[Node]()
    for node in formula.tree():
        varying = [not own.uses.isdisjoint(COORDINATES) for own in node.arguments]
        straight = is_affine(node.function, varying)
        if straight and affine.issuperset(node.arguments):
            affine.add(node)
        if node.function in (np.sin, np.cos):
            wavy = affine.issuperset(node.arguments)
        else:
            wavy = (straight or node.function is operator.mul) and waves.issuperset(node.arguments)
        if wavy or node.uses.isdisjoint(COORDINATES):
            waves.add(node)
    return node in waves and not formula.lookups
