"""The mean effect of the modes of a lognormal field that a sample leaves out.

To second order, a fine wave of mean square s² in log a, whose wavenumber k has the share
n_i = A_i·k_i²/Σ A·k² along axis i, multiplies the conductivity A_i along that axis by

    1 + s²·(½ − n_i).

The waves' factors multiply. For an isotropic field that gives exp(σ²·(½ − 1/d)), the formula of
Landau and Matheron (Renard and de Marsily, "Calculating equivalent permeability: a review").

The modes of a rough field decay so slowly that a mesh could not resolve all that matter. With these
factors in their place, far fewer need to be sampled. The estimators measure what error is left.
"""

import numpy as np

from mdfem.fields.expansion import Stationary
from mdfem.types import Floats, Ints

_LEAST_MODES = 2048
"""Directions are taken from the later half of at least so many modes."""


def effective_factors(field: Stationary, active: Ints) -> Floats:
    """For each axis, the factor by which all modes but the `active` ones multiply a."""
    count = max(_LEAST_MODES, 1 << (int(active.max()) - 1).bit_length())
    count = min(count, field.count or count)
    squares, wavenumbers, rest = field.spectrum(range(1, count + 1))
    shares = field.anisotropy[:, None] * wavenumbers**2 + 1e-300
    effects, later = squares * (0.5 - shares / shares.sum(axis=0)), slice(count // 2, None)
    beyond = rest * effects[:, later].sum(axis=1) / (squares[later].sum() + 1e-300)
    effects[:, active[active <= count] - 1] = 0
    return np.exp(effects.sum(axis=1) + beyond)
