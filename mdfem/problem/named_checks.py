"""Refuses names that a formula cannot use, and data that can have the wrong sign."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtr

from mdfem.errors import InputError
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.formula.parser import RESERVED
from mdfem.formula.spatial import place
from mdfem.inputs.uncertainty import FAR, Uncertainty, check_identifiers
from mdfem.mesh.domain import Simplices, random_points
from mdfem.mesh.facets import Facets
from mdfem.problem.boundary import Boundary
from mdfem.problem.coefficient import KEY
from mdfem.problem.formulas import Formulas
from mdfem.problem.parts import Parts
from mdfem.types import Floats

_POINTS, _TRIALS, _SUMMED_MODES = 1024, 256, 256


def check_formula_names(
    inputs: Mapping[str, object], fields: Mapping[str, object], outputs: Mapping[str, object]
) -> None:
    check_identifiers(inputs=inputs, fields=fields)
    for key, names in (("inputs", inputs), ("fields", fields)):
        for name in sorted(names.keys() & {*RESERVED, "field", "functional"}):
            raise InputError(
                f"{key}.{name}: in a formula, {name} has a meaning already. Choose another name, "
                f"such as {name}0."
            )
    if "functional" in outputs:
        raise InputError("outputs.functional: that names the first output. Choose another name.")


def check_signs(formulas: Formulas, mesh: Simplices, boundary: Mapping[str, Boundary]) -> None:
    """The coefficient must be positive, and a transfer must not be negative."""
    if KEY in formulas.data:
        _check_sign(formulas, KEY, random_points(mesh.corners, _POINTS), strict=True)
    if names := [name for name in boundary if f"boundary.{name}.transfer" in formulas.data]:
        parts = Parts(mesh, boundary, {})
        facets = Facets(parts.coarse.points, parts.coarse.cells)
        members = parts.members(facets, np.arange(parts.coarse.cells.shape[1]))
        for name in names:
            centres = facets.centres[:, members[name]]
            some = centres[:, :: 1 + centres.shape[1] // _POINTS]
            _check_sign(formulas, f"boundary.{name}.transfer", some, strict=False)


def _check_sign(formulas: Formulas, key: str, x: Floats, strict: bool) -> None:
    """Refuse a formula that can be negative at the points x, or with `strict` also 0.

    It is tried within a distance `FAR` of the anchor in the normal scores, where a field's
    value at a point counts as one more input. Events beyond have a chance of about 3e-7.
    """
    formula = formulas.data[key].on(x)
    trials = dict(_trials(formulas.uncertainty, sorted(formula.uses), x))
    with np.errstate(invalid="ignore"):
        values = np.broadcast_to(formula(**trials), (x.shape[1], _TRIALS))
        wrong = ~(values > 0 if strict else values >= 0)
    if wrong.any():
        trial, point = np.argwhere(wrong.T)[0]
        shown = {n: np.broadcast_to(own, values.shape)[point, trial] for n, own in trials.items()}
        cause = ", ".join(f"{name} = {value:.6g}" for name, value in shown.items())
        raise InputError(
            f"{formula.label}: it is {values[point, trial]:.6g} at {place(x[:, point])}"
            f"{f' for {cause}, which can well happen' * bool(cause)}. It must "
            f"{'be positive' if strict else 'not be negative'} everywhere. For an input or a "
            "field, choose a law that ensures this, such as a lognormal one."
        )


def _trials(uncertainty: Uncertainty, names: list[str], x: Floats) -> Iterator[tuple[str, Floats]]:
    """Values in the order of their distance from the anchor, the last half on the sphere."""
    random = np.random.default_rng(0)
    known = [*uncertainty.names, *uncertainty.fields]
    active = np.isin(known, [*names, *uncertainty.correlated])
    y = random.standard_normal((_TRIALS, len(known))) * active
    axes = np.eye(len(known))[active][: _TRIALS // 8]
    y[_TRIALS - 2 * len(axes) :] = np.vstack([axes, -axes])
    radii = np.linspace(0, 2 * FAR, _TRIALS).clip(max=FAR)[:, None]
    y *= radii / np.linalg.norm(y, axis=1, keepdims=True).clip(min=1e-300)
    count = len(uncertainty.names)
    own = y[:, :count] if uncertainty.measure == "gaussian" else ndtr(y[:, :count]) - 0.5
    inputs = uncertainty.at(np.arange(1, count + 1), own).inputs
    for name in names:
        field, z = uncertainty.fields.get(name), y[:, known.index(name)]
        yield name, inputs[name] if field is None else _pointwise(field, x, z)


def _pointwise(field: Expansion, x: Floats, z: Floats) -> Floats:
    """The values (points, scores) of a field at normal scores. A uniform one spans its range."""
    if isinstance(field, Stationary):
        first = field.spectrum(range(1, 2))
        deviations = np.sqrt(first.squares + first.rest)[:, None] * z
    else:
        count = min(field.count or _SUMMED_MODES, _SUMMED_MODES)
        modes = np.array(list(map(field.at(x), range(1, count + 1))))
        deviations = np.outer(np.linalg.norm(modes, axis=0), z)
        if field.law == "uniform":
            deviations = np.outer(np.abs(modes).sum(axis=0), ndtr(z) - 0.5)
    total = field.mean(x)[:, None] + deviations
    return np.exp(total) if field.law == "lognormal" else total
