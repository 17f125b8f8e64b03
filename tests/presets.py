"""The presets through the Python API: name -> (problem, reference value, its uncertainty)."""

from itertools import product

from mdfem import (
    CosineField,
    FormulaField,
    Function,
    HatField,
    Integral,
    Problem,
    SineField,
    Square,
)
from mdfem.integrand.ridge import Ridge

DISCS = [
    f"((x-{a})^2 + (y-{b})^2 < 0.13^2)"
    for a, b in product((0.2, 0.5, 0.8), repeat=2)
    if (a, b) != (0.5, 0.5)
]
MIDDLE = "(0.4 < x < 0.6)*(0.4 < y < 0.6)"
COOKIES = Problem(
    Square(),
    FormulaField(mean=f"1 - 0.595*({' + '.join(DISCS)})", modes=[f"0.79*{d}" for d in DISCS]),
    source=f"100*{MIDDLE}",
    functional=Integral(MIDDLE),
)

PRESETS = {
    "sine_1d": (Problem(field=SineField(1, 2)), 0.08493630060, 4e-11),
    "sine_1d_sparse": (Problem(field=SineField(0.1, 5)), 0.0833469651000356, 1e-15),
    "hat_1d": (Problem(field=HatField(0.8, 2)), 0.083849579639, 2e-12),
    "hat_1d_sparse": (Problem(field=HatField(0.05, 7)), 0.0833350698226145, 1e-15),
    "cosine_2d_slow": (Problem(Square(), CosineField(1.094, 2)), 0.0361445227, 1e-9),
    "cosine_2d_fast": (Problem(Square(), CosineField(1.664, 4)), 0.0376911131, 1e-10),
    "cookies": (COOKIES, 0.064238, 2e-6),
    "lognormal_1d": (Problem(field=SineField(1, 2, law="lognormal")), 0.0924745803, 6e-10),
    "reciprocal": (Function(Ridge("1/(1+s)", "j^-3")), 1.1011984577027388, 1e-15),
}
