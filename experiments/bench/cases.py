"""The problems that several groups share, with their answers."""

from mdfem import Boundary, CosineField, Outflow, Problem, Square

SLOW = Problem(Square(), CosineField(1.094, 2))
SLOW_MEAN = 0.03614452266
"""Within 2e-11. It extrapolates the sums of `reference.py square 20000 24`."""


def flow_cell(field, transform=None, outputs=None):
    sides = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary(inflow=0)}
    return Problem(Square(), field, 0, Outflow("right", transform=transform), sides, outputs or {})
