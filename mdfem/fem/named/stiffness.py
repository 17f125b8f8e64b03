"""The change ΔA in the stiffness matrix, for a coefficient that is a formula."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdfem.errors import RangeError
from mdfem.fem.batches import LARGEST_EXPONENT, assembled, matrix_sums
from mdfem.fem.mode_sums import ModeSums, Room
from mdfem.fem.named.data import FormulaAtPoints
from mdfem.fem.spaces.space import Space
from mdfem.fields.expansion import Stationary
from mdfem.inputs.uncertainty import Realisations
from mdfem.problem.coefficient import KEY
from mdfem.problem.formulas import Formulas
from mdfem.support import lanes
from mdfem.types import Floats, Mask


class Stiffness:
    """An affine formula has a stored matrix for each variable. Any other is assembled each time."""

    def __init__(
        self, space: Space, formulas: Formulas, subdivisions: Callable[[int], int], room: Room
    ) -> None:
        self._space, self._formulas, self._room = space, formulas, room
        self._uncertainty, self._formula = formulas.uncertainty, formulas.varying.get(KEY)
        self._names = sorted(self._formula.dependence.names) if self._formula else []
        fields = [field for name, field in self._uncertainty.fields.items() if name in self._names]
        summed = not any(f.law == "lognormal" or isinstance(f, Stationary) for f in fields)
        self._matrices: ModeSums | None = None
        if self._formula and self._formula.dependence.affine and summed:
            self._matrices = matrix_sums(space, self._mode, subdivisions, room)
            self._medians = formulas.values(0)

    def __call__(self, realisations: Realisations) -> tuple[Floats, Mask]:
        """ΔA of shape (batches, entries, WIDTH), and the lanes in which a is not positive."""
        wrong = np.zeros((-(-realisations.size // lanes.WIDTH), lanes.WIDTH), dtype=bool)
        if not self._names:
            return lanes.zeros(len(wrong), self._space.entries), wrong
        if self._matrices:
            return self._sum(self._matrices, realisations), wrong
        at_points, mean = self._at_points
        a, changes = at_points(realisations), lanes.empty(len(wrong), len(mean))
        np.divide(a, mean, out=changes)
        if (
            not np.exp(-LARGEST_EXPONENT)
            < changes.min()
            <= changes.max()
            < np.exp(LARGEST_EXPONENT)
        ):
            wrong[:] = ~(changes > 0).all(axis=1)
            a = np.where(wrong[:, None], mean, a)
            if np.abs(np.log(a / mean)).max() > LARGEST_EXPONENT:
                raise RangeError(
                    f"{self.label}: it reaches exp(±{LARGEST_EXPONENT:g}) times its median, a "
                    "contrast beyond double precision. Narrow the laws that it depends on."
                )
        return assembled(self._space, np.subtract(a, mean, out=changes)), wrong

    @property
    def label(self) -> str:
        return self._formula.formula.label if self._formula else KEY

    @cached_property
    def _at_points(self) -> tuple[FormulaAtPoints, Floats]:
        """The formula and a₀ at the quadrature points."""
        assert self._formula
        x = self._space.cells.points(self._space.rule())
        at_points = FormulaAtPoints(self._formula, self._uncertainty, x, self._room)
        return at_points, self._space.data.mean(x)[:, None]

    def _sum(self, matrices: ModeSums, realisations: Realisations) -> Floats:
        """The factor of an input's matrix is its distance from its median."""
        uncertainty, variables, factors = self._uncertainty, [], []
        for name in self._names:
            if name in uncertainty.fields:
                modes, y = realisations.fields[name]
                variables.append(uncertainty.variables_of([*uncertainty.fields].index(name), modes))
                factors.append(y)
            else:
                variables.append(np.array([uncertainty.names.index(name) + 1]))
                factors.append(realisations.inputs[name][:, None] - np.array(self._medians[name]))
        y = np.hstack(factors)
        active = y.any(axis=0)
        return matrices(np.concatenate(variables)[active], y[:, active])

    def _mode(self, variable: int, x: Floats) -> Floats:
        """The derivative of a by an input, or by a field times one of that field's modes."""
        assert self._formula
        uncertainty = self._uncertainty
        (place,), (mode,) = uncertainty.origins(np.array([variable]))
        name = uncertainty.names[variable - 1] if place < 0 else [*uncertainty.fields][place]
        formula, zeros = self._formula.on(x), dict.fromkeys(self._names, 0.0)
        # So long a step keeps the digits of the slope beside any constant term.
        slope = np.ravel((formula(**zeros | {name: 2.0**200}) - formula(**zeros)) / 2.0**200)
        return slope * (uncertainty.fields[name].mode(int(mode), x) if place >= 0 else 1 + 0 * x[0])
