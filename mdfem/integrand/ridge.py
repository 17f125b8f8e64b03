"""An integrand with no PDE: a function of one weighted sum of the variables."""

from dataclasses import dataclass

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.parser import Formula
from mdfem.types import Floats, Variables


@dataclass(frozen=True)
class Ridge:
    """F(y) = function(s) with s = Σ weights_j·y_j, in the form that `Function` takes."""

    function: str = "1/(1+s)"
    """A formula in s."""
    weights: str = "j^-3"
    """A formula in j."""

    def __post_init__(self) -> None:
        self._function: Formula
        self._weights: Formula
        object.__setattr__(self, "_function", Formula(self.function, "integrand.function", ["s"]))
        object.__setattr__(self, "_weights", Formula(self.weights, "integrand.weights", ["j"]))
        self.weights_of((1, 2, 3))

    def weights_of(self, variables: Variables) -> Floats:
        """The weight of each of `variables`."""
        weights = np.full(len(variables), self._weights(j=variables))
        if not np.isfinite(weights).all():
            j = variables[np.flatnonzero(~np.isfinite(weights))[0]]
            raise InputError(f"{self._weights.label}: make it finite at j={j}.")
        return weights

    def __call__(self, variables: Variables, points: Floats) -> Floats:
        # Unlike a BLAS product, this sum has the same bits for any number of threads.
        s = (points * self.weights_of(variables)).sum(axis=1)
        return np.full(len(points), self._function(s=s))
