"""From the functionals G(u) and the inputs to the outputs: transforms, and formulas of outputs."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.dependence import ROUGH, dependence
from mdfem.formula.parser import RESERVED, Formula
from mdfem.problem.functional import Output
from mdfem.problem.transform import Transform
from mdfem.types import Floats, Mask

_ROUNDING = 1e-11
"""A solve leaves a relative error of up to this in a functional."""


class Composition:
    """`columns` has the outputs by their keys. In a formula, the first is called `functional`."""

    def __init__(self, columns: Mapping[str, Output], inputs: Sequence[str]) -> None:
        self._names = [key.removeprefix("outputs.") for key in columns]
        self._solved: list[str] = []
        """The outputs that are functionals, in the order in which the solver gives them."""
        self.transforms: dict[str, Transform] = {}
        self.formulas: dict[str, Formula] = {}
        usable = [name for name in self._names if name.isidentifier() and name not in RESERVED]
        for name, (key, output) in zip(self._names, columns.items(), strict=True):
            if output.functional is None:
                self.formulas[name] = Formula(
                    str(output.formula), f"{key}.formula", [*usable, *inputs]
                )
                continue
            self._solved.append(name)
            if (transform := output.functional.transform) is not None:
                self.transforms[name] = Transform(transform, f"{key}.transform", inputs)
        for formula in self.formulas.values():
            for name in formula.uses.intersection(inputs).intersection(usable):
                raise InputError(f"{formula.label}: {name} is an input and an output. Rename one.")
        self._order = self._sorted()
        self.rough = self._find_rough(inputs)

    @property
    def uses(self) -> frozenset[str]:
        """The names in any transform or formula."""
        in_transforms = (own.uses for own in self.transforms.values())
        return frozenset[str]().union(*in_transforms, *(own.uses for own in self.formulas.values()))

    @property
    def is_identity(self) -> bool:
        return not (self.transforms or self.formulas)

    def label(self, column: int) -> str | None:
        """That of the transform or formula of an output, if it has one."""
        own = self.transforms.get(self._names[column]) or self.formulas.get(self._names[column])
        return own.label if own else None

    def __call__(self, functionals: Floats, inputs: Mapping[str, Floats]) -> Floats:
        """From shape (points, functionals) to (points, outputs)."""
        values = dict(zip(self._solved, functionals.T, strict=True))
        for name, transform in self.transforms.items():
            values[name] = transform(values[name], inputs)
        for name in self._order:
            values[name] = np.full(
                len(functionals), _value(self.formulas[name], {**inputs, **values})
            )
        return np.column_stack([values[name] for name in self._names])

    def _sorted(self) -> list[str]:
        """The formulas, each after those that it uses."""
        graph = {
            name: sorted(own.uses & self.formulas.keys()) for name, own in self.formulas.items()
        }
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = " → ".join(reversed(error.args[1]))
            raise InputError(
                f"outputs: the formulas use each other in a circle, {circle}. Let one of them "
                "use only inputs and other outputs."
            ) from None

    def _find_rough(self, inputs: Sequence[str]) -> Mask:
        """The outputs that may jump even if the functionals are analytic."""
        bends = dict.fromkeys([*inputs, *self._solved], 0)
        bends |= {name: ROUGH if own.rough else 1 for name, own in self.transforms.items()}
        for name in self._order:
            bends[name] = dependence(self.formulas[name], bends).bends
        return np.array([bends[name] >= ROUGH for name in self._names])


def _value(formula: Formula, values: Mapping[str, Floats]) -> Floats:
    """The formula's value, or 0 where rounding in its operands could account for all of it.

    A balance such as inflow − outflow is otherwise pure noise, whose variance never converges.
    """
    value = formula(**values)
    nudged = (formula(**{**values, name: values[name] * (1 + _ROUNDING)}) for name in formula.uses)
    with np.errstate(invalid="ignore"):
        noise = sum(np.abs(own - value) for own in nudged)
        return np.where(np.abs(value) < noise / 2, 0, value)
