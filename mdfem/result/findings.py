"""What a run finds besides the means."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mdfem.display.digits import with_error
from mdfem.display.vtu import write_vtu
from mdfem.types import Floats, Ints, Variables

Numbers = tuple[float, ...]
SOLE_FIELD = "field"
"""Where nothing but the field of this name is uncertain, its modes have indices of their own."""
_SHOWN_INDICES, _SHOWN_NAMES = 8, 16


@dataclass(frozen=True)
class Balance:
    """What enters the domain at y = 0, on the finest mesh of a run. The figures add up to 0."""

    source: float
    """∫f."""
    inflow: Mapping[str, float]
    """∫a·∂u/∂n over each boundary part that has a condition. An outflow is negative."""


@dataclass(frozen=True)
class Density:
    """A histogram, for pictures. It has no error estimate."""

    edges: Numbers
    heights: Numbers


@dataclass(frozen=True)
class StatisticsResult:
    """Of one output. None stands for what was not asked for, or not reached within the budget."""

    rtol: float
    variance: float | None = None
    variance_error: float | None = None
    standard_deviation: float | None = None
    standard_deviation_error: float | None = None
    sobol_first: Numbers | None = None
    """Of y₁, y₂, …, unless a name has several of them. An output that does not vary has none."""
    sobol_first_error: Numbers | None = None
    sobol_total: Numbers | None = None
    sobol_total_error: Numbers | None = None
    sobol_rest: float | None = None
    """The total index of all the variables or names that are not listed, taken as one."""
    sobol_rest_error: float | None = None
    levels: Numbers | None = None
    quantiles: Numbers | None = None
    quantiles_error: Numbers | None = None
    thresholds: Numbers | None = None
    above: Numbers | None = None
    above_error: Numbers | None = None
    fields_error: float | None = None
    """The larger L² error of the two fields, over the norm that `rtol` is relative to."""
    density: Density | None = field(default=None, repr=False)
    sobol_by_name: Mapping[str, Mapping[str, float]] | None = None
    """`first`, `total`, `first_error` and `total_error` for each random input, for each field as a
    whole, and for each set of correlated inputs, under a name such as `k+h`."""


@dataclass(frozen=True, eq=False)
class Fields:
    """The mean and standard deviation of u, at the nodes of a mesh of their own."""

    points: Floats = field(repr=False)
    """Shape (d, nodes)."""
    cells: Ints = field(repr=False)
    """A column for each cell: its corners, and if it is quadratic its edges as in VTK."""
    mean: Floats = field(repr=False)
    standard_deviation: Floats = field(repr=False)
    mean_error: float
    """In L², like the next two."""
    standard_deviation_error: float
    norm: float
    """That of the standard deviation, or of the mean where u does not vary."""
    axes: str = "xyz"
    """The axes of the mesh file that the rows of `points` stand for."""

    def write(self, path: str | os.PathLike[str]) -> None:
        """As a .vtu file, which ParaView opens."""
        arrays = {"mean": self.mean, "standard_deviation": self.standard_deviation}
        write_vtu(Path(path), self.points, self.cells, arrays, self.axes)


@dataclass(frozen=True, eq=False)
class SampleFields:
    """Realisations of a and u at the corners of each cell, since a may jump between cells."""

    points: Floats = field(repr=False)
    """Shape (d, corners)."""
    cells: Ints = field(repr=False)
    coefficient: Floats = field(repr=False)
    """Shape (realisations, corners), like the next. Row k belongs to row k of the samples."""
    solution: Floats = field(repr=False)
    axes: str = "xyz"

    def write(self, path: str | os.PathLike[str]) -> None:
        """As a .vtu file with the arrays a_0, u_0, a_1, …, which ParaView opens."""
        arrays: dict[str, Floats] = {}
        for k, (a, u) in enumerate(zip(self.coefficient, self.solution, strict=True)):
            arrays |= {f"a_{k}": a, f"u_{k}": u}
        write_vtu(Path(path), self.points, self.cells, arrays, self.axes)


class Surrogate(Protocol):
    """A polynomial in y that is close to each output."""

    def __call__(self, y: ArrayLike, output: str | None = None) -> Floats:
        """The values at points of shape (…, d), which give y₁ to y_d. Later variables are 0."""

    @property
    def error_estimate(self) -> float:
        """Of the root mean square error over all variables, that of the mesh included."""

    @property
    def error_estimates(self) -> Mapping[str, float]:
        """The same for each further output."""

    @property
    def variables(self) -> Variables:
        """Those that it depends on."""


class ShownIndex(NamedTuple):
    """The Sobol' indices of one name, or of one variable."""

    name: str
    variable: int | None
    first: float
    total: float
    first_error: float
    total_error: float


def leading_indices(found: Mapping[str, Any]) -> list[ShownIndex]:
    """Those of a `StatisticsResult` with the largest total indices, the largest first."""
    keys, named = ShownIndex._fields[2:], found.get("sobol_by_name") or {}
    if named and not ([*named] == [SOLE_FIELD] and found.get("sobol_total")):
        every = [ShownIndex(name, None, *(own[key] for key in keys)) for name, own in named.items()]
        most = _SHOWN_NAMES
    else:
        rows = zip(*(found.get(f"sobol_{key}") or () for key in keys), strict=True)
        every, most = (
            [ShownIndex(f"y{j}", j, *row) for j, row in enumerate(rows, 1)],
            _SHOWN_INDICES,
        )
    order = np.argsort(-np.array([index.total for index in every], dtype=float), kind="stable")
    return [every[k] for k in order[:most]]


def leading_variables(found: Mapping[str, Any]) -> list[int]:
    """The variables of the `leading_indices`. There are none if those go by name."""
    return [index.variable for index in leading_indices(found) if index.variable]


def correlation_note(names: Iterable[str]) -> str:
    """What to say if any of these names stands for a set of correlated inputs, and else nothing."""
    sets = [name for name in names if "+" in name]
    return f"correlated inputs have one index for their set: {', '.join(sets)}" if sets else ""


def quantity(text: str, unit: str | None, label: str | None = None) -> str:
    """The text of a value, followed by its unit and its label if it has them."""
    return text + (f" {unit}" if unit else "") + (f"  ({label})" if label else "")


def squared(unit: str) -> str:
    """The unit of a variance, such as m² or (m/s)²."""
    return unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")


def balance_rows(balance: Mapping[str, Any] | None) -> Iterator[tuple[str, str]]:
    """A name and a text for a `Balance`, if there is one. Rounding errors are shown as 0."""
    if balance:
        figures = {"source": balance["source"]}
        figures |= {f"inflow {name}": inflow for name, inflow in balance["inflow"].items()}
        noise = 1e-9 * max(map(abs, figures.values()))
        texts = (f"{name} {x if abs(x) > noise else 0:.6g}" for name, x in figures.items())
        yield "balance at y = 0", ", ".join(texts)


def unseen_rows(probability: float | None) -> Iterator[tuple[str, str]]:
    """A name and a text for `unseen_probability`, if an output may jump."""
    if probability == 1:
        yield "rare events", "not searched for, so any jump or loss can have been missed"
    elif probability is not None:
        chance = f"a chance below {100 * probability:.3g}%"
        yield "rare events", f"a jump or loss with {chance} can have been missed"


def failure_rows(share: float | None) -> Iterator[tuple[str, str]]:
    """A name and a text for `failed_share`, if failures were skipped."""
    if share:
        yield "failures", f"{100 * share:.2g}% of the inputs; all is given that the model works"
    elif share is not None:
        yield "failures", "none were met"


def statistics_rows(
    found: Mapping[str, Any] | None, prefix: str = "", unit: str | None = None
) -> Iterator[tuple[str, str]]:
    """A name and a text for each entry of a `StatisticsResult`, to the digits it supports."""
    found = found or {}
    for name, own in (("variance", squared(unit or "")), ("standard_deviation", unit)):
        if found.get(name) is not None:
            yield prefix + name.replace("_", " "), _shown(found[name], found[f"{name}_error"], own)
    for name, text in _sobol_rows(found):
        yield prefix + name, text
    for k, level in enumerate(found.get("levels") or ()):
        text = _shown(found["quantiles"][k], found["quantiles_error"][k], unit)
        yield f"{prefix}quantile {100 * level:.10g}%", text
    for k, threshold in enumerate(found.get("thresholds") or ()):
        text = _shown(found["above"][k], found["above_error"][k])
        yield f"{prefix}P(> {quantity(f'{threshold:.10g}', unit)})", text
    if found.get("fields_error") is not None:
        yield "fields of u", f"relative error {found['fields_error']:.2g} in L²"


def _sobol_rows(found: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Variables stand in their order, and names by their total indices."""
    leading = sorted(leading_indices(found), key=lambda index: index.variable or 0)
    for name, _, first, total, first_error, total_error in leading:
        both = f"first {_shown(first, first_error)}, total {_shown(total, total_error)}"
        yield f"Sobol' {name}", both
    if not leading:
        if found.get("sobol_total") is not None:
            yield "Sobol'", "none, since it does not vary"
        return
    named = {} if leading[0].variable else found["sobol_by_name"]
    if found.get("sobol_rest_error"):
        last = [*named][-1] if named else f"y{len(found['sobol_total'])}"
        rest = _shown(found["sobol_rest"], found["sobol_rest_error"])
        yield f"Sobol' beyond {last}", f"total {rest}"
    if len(named) > len(leading):
        yield "Sobol'", f"{len(named) - len(leading)} smaller ones are in sobol_by_name"
    if note := correlation_note(index.name for index in leading):
        yield "Sobol'", note


def _shown(value: float | None, error: float | None, unit: str | None = None) -> str:
    """A record has None for a number that is not finite."""
    if value is None or np.isnan(value):
        return "none"
    return quantity(with_error(value, np.inf if error is None else error), unit)
