"""The question: E[G(u)], where −∇·(a∇u) = f in D, with a condition on each part of its boundary."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

from mdfem.errors import InputError, MdfemWarning
from mdfem.fields.expansion import Field
from mdfem.fields.families import SineField
from mdfem.formula.spatial import SpatialLike, spatial
from mdfem.formula.uncertain import Value
from mdfem.inputs.correlation import Correlation
from mdfem.mesh.domain import Domain, Interval, Simplices, random_points
from mdfem.problem.boundary import DATA, Boundary
from mdfem.problem.coefficient import KEY, Coefficient
from mdfem.problem.composition import Composition
from mdfem.problem.formulas import Formulas
from mdfem.problem.functional import Form, Functional, Integral, Output, part_name
from mdfem.problem.named_checks import check_formula_names, check_signs
from mdfem.problem.parts import Parts
from mdfem.problem.posedness import check_well_posed
from mdfem.problem.transform import Transform
from mdfem.support.checks import check_names, check_number, check_numbers

_TRIAL_POINTS = 256
_TRIAL_MODES = 4
_FUNCTIONALS = "Integral(), PointValue(at) or Outflow(through)"


@dataclasses.dataclass(frozen=True)
class Problem:
    """A domain D, a random coefficient a, a source f and a functional G.

    `boundary` gives conditions by the name of their part. What they leave is the part `rest`, on
    which u = 0 unless told otherwise. `outputs` names further outputs of the same solution.

    `inputs` gives a law, such as "uniform(2, 6)", or a number for each name, and `fields` further
    independent fields. Any formula may use those names, and `field` too. a is the formula
    `coefficient`, or else `field`. With none of these four, that is a `SineField`.

    Building one tries each function at points of the domain, so that mistakes show at once.
    """

    domain: Domain = dataclasses.field(default_factory=Interval)
    field: Field = None  # type: ignore[assignment]
    source: SpatialLike = "1"
    functional: Functional = dataclasses.field(default_factory=Integral)
    boundary: Mapping[Any, Boundary] = dataclasses.field(default_factory=dict, hash=False)
    outputs: Mapping[str, Functional | Output] = dataclasses.field(default_factory=dict, hash=False)
    _: dataclasses.KW_ONLY
    inputs: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)
    correlation: Correlation | None = dataclasses.field(default=None, hash=False)
    fields: Mapping[str, Field] = dataclasses.field(default_factory=dict, hash=False)
    coefficient: SpatialLike | None = None

    def __post_init__(self) -> None:
        if self.field is None and self.coefficient is None:
            if self.inputs or self.fields:
                raise InputError(
                    "coefficient: a problem with inputs or fields has no default field. Give a "
                    "formula for a, such as coefficient=1, or give a field."
                )
            object.__setattr__(self, "field", SineField())
        self._check_kinds()
        boundary = {part_name("boundary", name): part for name, part in self.boundary.items()}
        object.__setattr__(self, "boundary", boundary)
        for key in ("outputs", "inputs", "fields"):
            object.__setattr__(self, key, dict(getattr(self, key)))
        self._check_outputs()
        if self.has_names:
            self._check_named()
            return
        mesh = self.domain.mesh()
        x = random_points(mesh.corners, _TRIAL_POINTS)
        expansion = self.field.on(self.domain)
        expansion.as_coefficient(x)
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

    @property
    def has_names(self) -> bool:
        """Whether anything is uncertain but one field that is the coefficient, or is a formula."""
        named = self.inputs or self.fields or self.correlation or self.coefficient is not None
        formulas = any(output.functional is None for output in self.columns.values())
        return bool(named or formulas or self.field.law == "normal")

    def formulas(self) -> Formulas:
        """The data that name inputs or fields."""
        given = {KEY: "field" if self.coefficient is None else self.coefficient}
        self._map_data(given.setdefault)
        fields = ({"field": self.field} if self.field else {}) | dict(self.fields)
        return Formulas(self.domain, self.inputs, self.correlation, fields, given)

    def given(self, formulas: Formulas, values: Mapping[str, Value]) -> "Problem":
        """The plain problem by which meshes are built, with `values` in all data but a.

        It has only the functionals, with no transforms.
        """
        data = self._map_data(
            lambda key, own: formulas.data[key].given(values) if key in formulas.data else own
        )
        coefficient = Coefficient(self.coefficient or 0, formulas, self.domain)
        return Problem(self.domain, coefficient, **data)

    def averaged(self) -> "Problem":
        """A problem with the same means and fewer variables.

        If every output is affine in an independent input, such as a load, that input can be fixed
        at its mean.
        """
        if not (self.inputs and Composition(self.columns, [*self.inputs]).is_identity):
            return self
        other = copy(self)
        object.__setattr__(other, "inputs", {**self.inputs, **self.formulas().linear_inputs()})
        return other

    def _map_data(self, change: Callable[[str, Any], Any]) -> dict[str, Any]:
        """The source, the boundary and the functionals, with each datum `change(key, datum)`."""
        boundary = {
            name: dataclasses.replace(
                part,
                **{
                    word: change(f"boundary.{name}.{word}", getattr(part, word))
                    for word in DATA
                    if getattr(part, word) is not None
                },
            )
            for name, part in self.boundary.items()
        }
        functionals = {}
        for key, output in self.columns.items():
            if (own := output.functional) is not None:
                if isinstance(own, Integral):
                    own = dataclasses.replace(own, weight=change(f"{key}.weight", own.weight))
                functionals[key.removeprefix("outputs.")] = dataclasses.replace(own, transform=None)
        source, first = change("source", self.source), functionals.pop("functional")
        return {"source": source, "functional": first, "boundary": boundary, "outputs": functionals}

    def _check_named(self) -> None:
        check_formula_names(self.inputs, self.fields, self.outputs)
        formulas, composition = self.formulas(), Composition(self.columns, [*self.inputs])
        plain, mesh = self.given(formulas, formulas.values(1)), self.domain.mesh()
        plain.field.on(self.domain).mean(mesh.points[:, mesh.cells].mean(axis=1))
        check_signs(formulas, mesh, plain.boundary)
        keys = {
            name: f"{key}.{name}" for key in ("inputs", "fields") for name in getattr(self, key)
        }
        keys |= {"field": "field"} if self.field else {}
        for name in sorted(keys.keys() - formulas.uses - composition.uses):
            message = f"{keys[name]}: no formula uses it, so it has no effect."
            warnings.warn(message, MdfemWarning, stacklevel=4)

    def forms(self, mesh: Simplices) -> dict[str, Form]:
        solved = {key: own.functional for key, own in self.columns.items() if own.functional}
        return {key: functional.form(mesh, key) for key, functional in solved.items()}

    def transforms(self) -> dict[int, Transform]:
        """The transforms of the outputs that have one, by column."""
        return {
            column: Transform(output.functional.transform, f"{key}.transform")
            for column, (key, output) in enumerate(self.columns.items())
            if output.functional and output.functional.transform is not None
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
        field = self.field is None or _is_field(self.field)
        for key, fits, example in (
            ("domain", isinstance(self.domain, Domain), "a domain, such as Square()"),
            ("field", field, "a field, such as SineField(1, 2)"),
            ("functional", isinstance(self.functional, Functional), _FUNCTIONALS),
            ("boundary", isinstance(self.boundary, Mapping), "a dict of a Boundary for each part"),
            ("outputs", isinstance(self.outputs, Mapping), "a dict of a functional for each name"),
            ("inputs", isinstance(self.inputs, Mapping), "a dict of a law for each name"),
            ("fields", isinstance(self.fields, Mapping), "a dict of a field for each name"),
        ):
            if not fits:
                raise InputError(f"{key}={getattr(self, key)!r}: give {example}.")
        for name, part in self.boundary.items():
            if not isinstance(part, Boundary):
                raise InputError(f"boundary.{name}={part!r}: give one such as Boundary(value=1).")

        for name, own in self.fields.items():
            if not _is_field(own):
                raise InputError(f"fields.{name}={own!r}: give a field, such as MaternField().")

    def _check_outputs(self) -> None:
        check_names("outputs", self.outputs)
        for key, output in self.columns.items():
            if output.formula is not None:
                if output.functional is not None or not isinstance(output.formula, str):
                    raise InputError(f"{key}: give either a formula as text, or a functional.")
            elif not isinstance(output.functional, Functional):
                raise InputError(f"{key}={output.functional!r}: give {_FUNCTIONALS}.")
            if output.rtol is not None:
                check_number(f"{key}.rtol", output.rtol, above=0, below=1)
            if output.epsilon is not None and not (output.rtol and output.epsilon == 0):
                check_number(f"{key}.epsilon", output.epsilon, above=0)
            check_numbers(f"{key}.quantiles", output.quantiles, 0, 1)
            check_numbers(f"{key}.above", output.above)
            for name, text in zip(("unit", "label"), output.shown, strict=True):
                if not isinstance(text, str | None):
                    raise InputError(f"{key}.{name}={text!r}: give it as text.")


def _is_field(field: object) -> bool:
    return hasattr(field, "on") and not isinstance(field, type)
