"""A formula in the position that also names uncertain inputs and fields."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy

import numpy as np

from mdfem.formula.dependence import Dependence, dependence
from mdfem.formula.parser import Formula
from mdfem.formula.spatial import Mesh, Spatial
from mdfem.formula.spelling import Lookup
from mdfem.formula.switches import COORDINATES
from mdfem.types import Floats

Value = float | Callable[[Floats], Floats]
"""That of an input, or of a field as a function of points (d, n)."""


class Uncertain:
    """`inputs` and `fields` are the names that it may use. `key` names it in messages."""

    def __init__(
        self, text: str, key: str, mesh: Mesh, inputs: Sequence[str], fields: Collection[str] = ()
    ) -> None:
        self._names, self._fields, self._mesh, self._key = (*inputs, *fields), fields, mesh, key
        self.formula = Formula(text, key, (*COORDINATES[: mesh.dim], *self._names))

    @property
    def dependence(self) -> Dependence:
        return dependence(self.formula, dict.fromkeys(self._names, 0), self._fields)

    @property
    def has_position(self) -> bool:
        """Whether it names a coordinate."""
        return bool(self.formula.uses.intersection(COORDINATES))

    def with_parts(self, parts: Mapping[str, Formula | float]) -> "Uncertain":
        """The same with a formula or a number in the place of each of these names."""
        other = copy(self)
        other.formula = self.formula.substituted(parts)
        return other

    def given(self, values: Mapping[str, Value]) -> Spatial:
        """The function of position that it is for these values."""
        used = {name: values[name] for name in self.dependence.names}
        fields = {Lookup("field", name): own for name, own in used.items() if callable(own)}
        parts = {n: Lookup("field", n) if callable(own) else own for n, own in used.items()}
        function = Spatial(self.formula.substituted(parts), self._key, self._mesh, fields=fields)
        function.uncertain = bool(used)
        return function

    def on(self, x: Floats) -> Formula:
        """A formula in the uncertain names alone, whose constants are columns for points (d, n).

        All that does not depend on those names is thus computed once.
        """
        lookups = Spatial(self.formula, self._key, self._mesh).look_up(x)
        known = dict(zip(COORDINATES, x, strict=False)) | lookups
        return self.formula.folded({name: np.asarray(own)[:, None] for name, own in known.items()})
