"""A problem at the anchor y = 0, as functions on a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from mdfem.fields.expansion import Expansion
from mdfem.formula.regularity import Regularity
from mdfem.formula.spatial import Spatial as Checked
from mdfem.formula.spatial import spatial
from mdfem.formula.switches import Switch
from mdfem.mesh.domain import Simplices
from mdfem.mesh.facets import Facets
from mdfem.mesh.features.jumps import Spatial
from mdfem.problem.functional import Form
from mdfem.problem.parts import Parts
from mdfem.problem.problem import Problem
from mdfem.types import Floats

_LISTED_MODES, _ENDLESS_MODES = 256, 8
"""The formulas of so many modes are read. Endless ones soon narrow beyond any use."""


@dataclass(frozen=True, eq=False)
class Data:
    """The coefficient, source, outputs and boundary parts from which every space is built."""

    mean: Spatial
    """a₀."""
    anisotropy: Floats
    source: Checked
    forms: tuple[Form, ...]
    """One for each output."""
    parts: Parts
    companions: Sequence[Checked] = ()
    """See `Expansion.companions`."""

    @classmethod
    def of(cls, problem: Problem, expansion: Expansion, coarse: Simplices | None = None) -> "Data":
        """`coarse` may stand in for the mesh of a domain that has no groups."""
        mesh = problem.domain.mesh()
        forms = problem.forms(mesh)
        parts = Parts(coarse or mesh, problem.boundary, forms)
        source = spatial(problem.source, "source", mesh)
        mean, outputs = expansion.as_coefficient, tuple(forms.values())
        return cls(mean, expansion.anisotropy, source, outputs, parts, expansion.companions)

    @property
    def coarse(self) -> Simplices:
        """The mesh from which those of all spaces must descend."""
        return self.parts.coarse

    @property
    def loads(self) -> list[Form]:
        """What drives u₀ and then each adjoint inside the domain: a density, a point or nothing."""
        inner = (Form(None if form.over else form.weight, point=form.point) for form in self.forms)
        return [Form(self.source), *inner]

    @property
    def functions(self) -> list[Spatial]:
        """The data inside the domain that a mesh must resolve."""
        weights = [load.weight for load in self.loads if load.weight is not None]
        return [self.mean, *self.companions, *(weight for weight in weights if not weight.constant)]

    @property
    def points(self) -> list[Floats]:
        """Where outputs take the value of u."""
        return [form.point for form in self.forms if form.point is not None]

    @property
    def outlines(self) -> list[Spatial]:
        """Functions that jump where a mesh needs nodes although the data inside do not jump.

        Those are the rims of boundary parts, and in 1D the kinks in the adjoints of point values.
        """
        kinks = [partial(_step, at) for at in self.points if self.coarse.dim == 1]
        return [*self.parts.outlines, *kinks]

    @cached_property
    def offset(self) -> float:
        """Spaces solve for u − offset, so that heads of 1000 ± 0.1 keep the digits of the 0.1."""
        facets = Facets(self.coarse.points, self.coarse.cells)
        members = self.parts.members(facets, np.arange(self.coarse.cells.shape[1]))
        levels = [
            condition("value" if condition.fixed else "ambient", facets.centres[:, members[name]])
            for name, condition in self.parts.conditions.items()
            if members[name].any() and (condition.fixed or "transfer" in condition.given)
        ]
        return float(np.clip(0, min(map(np.min, levels)), max(map(np.max, levels))))


class Datum(NamedTuple):
    """A function inside the domain that varies in space."""

    key: str
    function: Spatial
    switches: list[Switch]
    """The parts of its formula. There are none for a Python callable."""
    role: Literal["load", "mean", "mode"]
    regularity: Regularity

    @classmethod
    def of(cls, function: Checked, role: Literal["load", "mean"]) -> "Datum":
        return cls(function.key, function, function.switches(), role, function.regularity())

    @property
    def may_jump(self) -> bool:
        """Inside a cell of the domain's own mesh."""
        return self.regularity < Regularity.CONTINUOUS


def varying_data(data: Data, expansion: Expansion, modes: int = 0) -> list[Datum]:
    """The source, the weights, the mean, and the leading modes of a user's own field.

    At least so many `modes` are taken, but the formulas of only the first few are read.
    """
    weights = [load.weight for load in data.loads if load.weight is not None]
    found = [Datum.of(weight, "load") for weight in weights if not weight.constant]
    if not expansion.constant(0):
        own = expansion.switches(0)
        if sum(switch.kind == "jump" for switch in own) > 1:
            # A barrier between two jumps may be lost in the range of a, but not in that of 1/a.
            own.append(replace(own[-1], scale=partial(_resistance, expansion.law)))
        found.append(Datum("field.mean", data.mean, own, "mean", expansion.regularity(0)))
    found += [Datum.of(own, "mean") for own in data.companions]
    counts = (min(field.count or _ENDLESS_MODES, _LISTED_MODES) for field in expansion.fields)
    read = expansion.inputs + max(counts, default=0) * len(expansion.fields)
    for j in () if expansion.regular else range(1, max(read, modes) + 1):
        if not expansion.smooth(j):
            own = expansion.switches(j) if j <= read else []
            mode = partial(expansion.mode, j)
            found.append(Datum(f"mode {j}", mode, own, "mode", expansion.regularity(j)))
    return found


def _step(at: Floats, x: Floats) -> Floats:
    return np.searchsorted(at, x[0]).astype(float)


def _resistance(law: str, mean: Floats) -> Floats:
    return 1 / np.maximum(mean, 0) if law == "uniform" else np.exp(-mean)
