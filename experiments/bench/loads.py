"""What three uncertain loads or boundary values add to the time of a problem."""

from experiments.bench.measure import best, race
from mdfem import Boundary, FormulaField, MaternField, Outflow, Problem, Square, estimate

FIELDS = {
    "Formula modes, to 1e-6": (FormulaField(mode="0.8*j^-2*sin(j*pi*x)*sin(j*pi*y)"), 1e-6),
    "Lognormal Matérn field, to 1e-3": (MaternField(0.5, 0.3, 1.5, law="lognormal"), 1e-3),
}
LAWS = {"rain": "gamma(4, 0.25)", "level": "triangular(1, 1.5, 3.5)", "leak": "normal(0.5, 0.1)"}


def rows():
    """The laws have the means 1, 2 and ½, so both sides have the same answer."""
    for case, (field, rtol) in FIELDS.items():
        plain, uncertain = _cell(field, 1, 2, 0.5), _cell(field, *LAWS, inputs=LAWS)
        reference = estimate(plain, rtol=rtol / 4).estimate
        yield race(case, *(best(own, reference, rtol=rtol) for own in (plain, uncertain)))


def _cell(field, rain, level, leak, **inputs):
    sides = {
        "left": Boundary(value=level),
        "right": Boundary(value=0),
        "rest": Boundary(inflow=leak),
    }
    return Problem(Square(), field, rain, Outflow("right"), sides, **inputs)
