"""The data of a problem that name inputs or fields, and typical values to put into them."""

import math
from collections.abc import Mapping
from copy import copy
from functools import partial

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.expansion import Expansion, Field
from mdfem.formula.dependence import dependence
from mdfem.formula.parser import Formula
from mdfem.formula.spatial import SpatialLike
from mdfem.formula.uncertain import Uncertain, Value
from mdfem.inputs.correlation import Correlation
from mdfem.inputs.uncertainty import Modes, Realisations, Uncertainty
from mdfem.mesh.domain import Domain
from mdfem.types import DEVIATION, Floats

_GENERIC_MODES = 8


class Formulas:
    """`given` has the problem's functions of position, by their keys."""

    def __init__(
        self,
        domain: Domain,
        inputs: Mapping[str, object],
        correlation: Correlation | None,
        fields: Mapping[str, Field],
        given: Mapping[str, SpatialLike],
    ) -> None:
        mesh, texts = domain.mesh(), {k: own for k, own in given.items() if isinstance(own, str)}
        read = {key: Uncertain(text, key, mesh, [*inputs], fields) for key, text in texts.items()}
        used = {name for own in read.values() for name in own.dependence.names}
        expansions, means = {}, {}
        for name, field in fields.items():
            if name in used:
                expansions[name], means[name] = _lay(name, field, domain, [*inputs])
        self.uncertainty = Uncertainty(inputs, correlation, expansions)
        read = {key: own.with_parts(means) for key, own in read.items()}
        self.uses = {name for own in read.values() for name in own.dependence.names}
        """The inputs and fields that any of them names."""
        self.data = {
            key: own.with_parts(self.uncertainty.fixed)
            for key, own in read.items()
            if own.dependence.names
        }
        """Those that name any, with the fixed inputs put in."""
        self.varying = {key: own for key, own in self.data.items() if own.dependence.names}
        """Those that are still uncertain after that."""

    def linear_inputs(self) -> dict[str, float]:
        """The independent inputs in which u is affine, with their means."""
        loads, means = ("source", "value", "inflow", "ambient"), {}
        for name, law in self.uncertainty.laws.items():
            uses = [(key, own) for key, own in self.varying.items() if name in own.formula.uses]
            affine = all(
                key.rpartition(".")[2] in loads and dependence(own.formula, {name: 0}).affine
                for key, own in uses
            )
            if affine and name not in self.uncertainty.correlated and math.isfinite(law.mean):
                means[name] = law.mean
        return means

    def point(self, scale: float, modes: int = _GENERIC_MODES, seed: int = 0) -> Realisations:
        """A point y with no symmetry, or with `scale` 0 the anchor.

        Each input and each of the leading `modes` is ½ to 1 times `scale` standard deviations out.
        """
        uncertainty, random = self.uncertainty, np.random.default_rng(seed)
        count = len(uncertainty.names) + modes * len(uncertainty.fields)
        y = random.uniform(0.5, 1, count) * (random.choice([-1, 1], count) if seed else 1)
        y *= scale * DEVIATION[uncertainty.measure]
        return uncertainty.at(np.arange(1, count + 1), y[None])

    def values(self, scale: float, modes: int = _GENERIC_MODES, seed: int = 0) -> dict[str, Value]:
        """Each input and field at such a `point`."""
        uncertainty, (_, inputs, fields) = self.uncertainty, self.point(scale, modes, seed)
        values: dict[str, Value] = {name: float(own[0]) for name, own in inputs.items()}
        for name, field in uncertainty.fields.items():
            values[name] = function = partial(_realisation, field, fields[name])
            if field.constant(0) and not fields[name].y.any():
                values[name] = float(function(np.zeros((len(field.anisotropy), 1)))[0])
        return values


def _lay(name: str, field: Field, domain: Domain, inputs: list[str]) -> tuple[Expansion, Formula]:
    """A field on the domain, and the formula for its value. That holds a mean that names inputs."""
    key, mean, text = (
        "field" if name == "field" else f"fields.{name}",
        getattr(field, "mean", 0),
        name,
    )
    formula = isinstance(mean, str) and Uncertain(mean, f"{key}.mean", domain.mesh(), inputs)
    if formula and formula.dependence.names:
        field = copy(field)
        object.__setattr__(field, "mean", 0)
        text = f"exp({mean})*{name}" if field.law == "lognormal" else f"({mean}) + {name}"
    try:
        return field.on(domain), Uncertain(text, key, domain.mesh(), inputs, [name]).formula
    except InputError as error:
        raise InputError(str(error).replace("field.", f"{key}.")) from None


def _realisation(field: Expansion, modes: Modes, x: Floats) -> Floats:
    mode, total = field.at(x), field.mean(x)
    for j, y in zip(modes.numbers.tolist(), modes.y[0], strict=True):
        total = total + y * mode(j) if y else total
    return np.exp(total) if field.law == "lognormal" else total
