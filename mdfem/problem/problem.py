"""The question: E[G(u)], where −∇·(a∇u) = f in D, with a condition on each part of its boundary."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mdfem.errors import InputError
from mdfem.fields.expansion import Field
from mdfem.fields.families import SineField
from mdfem.formula.spatial import SpatialLike, spatial
from mdfem.mesh.domain import Domain, Interval, Simplices, random_points
from mdfem.problem.boundary import Boundary
from mdfem.problem.functional import Form, Functional, Integral, Output, part_name
from mdfem.problem.parts import Parts
from mdfem.problem.posedness import check_well_posed
from mdfem.problem.transform import Transform
from mdfem.support.checks import check_names, check_number

_TRIAL_POINTS = 256
_TRIAL_MODES = 4
_FUNCTIONALS = "Integral(), PointValue(at) or Outflow(through)"


@dataclasses.dataclass(frozen=True)
class Problem:
    """A domain D, a random coefficient a, a source f and a functional G.

    `boundary` gives conditions by the name of their part. What they leave is the part `rest`, on
    which u = 0 unless told otherwise. `outputs` names further functionals of the same solution.

    Building one tries each function at points of the domain, so that mistakes show at once.
    """

    domain: Domain = dataclasses.field(default_factory=Interval)
    field: Field = dataclasses.field(default_factory=SineField)
    source: SpatialLike = "1"
    functional: Functional = dataclasses.field(default_factory=Integral)
    boundary: Mapping[Any, Boundary] = dataclasses.field(default_factory=dict, hash=False)
    outputs: Mapping[str, Functional | Output] = dataclasses.field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        self._check_kinds()
        boundary = {part_name("boundary", name): part for name, part in self.boundary.items()}
        object.__setattr__(self, "boundary", boundary)
        object.__setattr__(self, "outputs", dict(self.outputs))
        self._check_outputs()
        mesh = self.domain.mesh()
        x = random_points(mesh.corners, _TRIAL_POINTS)
        expansion = self.field.on(self.domain)
        expansion.mean(x)
        # Regular modes are our own, and may take long to compute.
        for j in range(0 if expansion.regular else min(expansion.count or 2**31, _TRIAL_MODES)):
            expansion.mode(j + 1, x)
        spatial(self.source, "source", mesh)(x)
        forms = self.forms(mesh)
        for form in forms.values():
            if form.weight is not None and form.over is None:
                form.weight(x)
        self.transforms()
        if self.boundary or any(form.over or form.through for form in forms.values()):
            check_well_posed(Parts(mesh, self.boundary, forms), forms)

    def forms(self, mesh: Simplices) -> dict[str, Form]:
        return {key: output.functional.form(mesh, key) for key, output in self.columns.items()}

    def transforms(self) -> dict[int, Transform]:
        """The transforms of the outputs that have one, by column."""
        return {
            column: Transform(output.functional.transform, f"{key}.transform")
            for column, (key, output) in enumerate(self.columns.items())
            if output.functional.transform is not None
        }

    @property
    def columns(self) -> dict[str, Output]:
        """`functional` and then the further outputs, by their keys in a config."""
        further = {f"outputs.{name}": output for name, output in self.outputs.items()}
        return {
            key: output if isinstance(output, Output) else Output(output)
            for key, output in ({"functional": self.functional} | further).items()
        }

    def _check_kinds(self) -> None:
        is_field = hasattr(self.field, "on") and not isinstance(self.field, type)
        for key, fits, example in (
            ("domain", isinstance(self.domain, Domain), "a domain, such as Square()"),
            ("field", is_field, "a field, such as SineField(1, 2)"),
            ("functional", isinstance(self.functional, Functional), _FUNCTIONALS),
            ("boundary", isinstance(self.boundary, Mapping), "a dict of a Boundary for each part"),
            ("outputs", isinstance(self.outputs, Mapping), "a dict of a functional for each name"),
        ):
            if not fits:
                raise InputError(f"{key}={getattr(self, key)!r}: give {example}.")
        for name, part in self.boundary.items():
            if not isinstance(part, Boundary):
                raise InputError(f"boundary.{name}={part!r}: give one such as Boundary(value=1).")

    def _check_outputs(self) -> None:
        check_names("outputs", self.outputs)
        for key, output in self.columns.items():
            if not isinstance(output.functional, Functional):
                raise InputError(f"{key}={output.functional!r}: give {_FUNCTIONALS}.")
            if output.rtol is not None:
                check_number(f"{key}.rtol", output.rtol, above=0, below=1)
            if output.epsilon is not None and not (output.rtol and output.epsilon == 0):
                check_number(f"{key}.epsilon", output.epsilon, above=0)
