"""What a run finds besides the means."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mdfem.display.digits import with_error
from mdfem.display.vtu import write_vtu
from mdfem.types import Floats, Ints, Variables

Numbers = tuple[float, ...]
_SHOWN_INDICES = 8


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
    """Of y₁, y₂, …. An output that does not vary has none."""
    sobol_first_error: Numbers | None = None
    sobol_total: Numbers | None = None
    sobol_total_error: Numbers | None = None
    sobol_rest: float | None = None
    """The total index of all the variables that are not listed, taken as one."""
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


def leading_variables(found: Mapping[str, Any]) -> list[int]:
    """The variables of a `StatisticsResult` with the largest total indices, the largest first."""
    totals = np.array(found.get("sobol_total") or (), dtype=float)
    return (1 + np.argsort(-totals, kind="stable")[:_SHOWN_INDICES]).tolist()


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


def statistics_rows(found: Mapping[str, Any] | None, prefix: str = "") -> Iterator[tuple[str, str]]:
    """A name and a text for each entry of a `StatisticsResult`, to the digits it supports."""
    found = found or {}

    def shown(name: str, place: int | None = None) -> str:
        value, error = (found[key] for key in (name, f"{name}_error"))
        if place is not None:
            value, error = value[place], error[place]
        if value is None or np.isnan(value):
            return "none"
        return with_error(value, np.inf if error is None else error)

    for name in ("variance", "standard_deviation"):
        if found.get(name) is not None:
            yield prefix + name.replace("_", " "), shown(name)
    if (totals := found.get("sobol_total")) is not None:
        for j in sorted(leading_variables(found)):
            both = f"first {shown('sobol_first', j - 1)}, total {shown('sobol_total', j - 1)}"
            yield f"{prefix}Sobol' y{j}", both
        if not totals:
            yield f"{prefix}Sobol'", "none, since it does not vary"
        elif found["sobol_rest_error"]:
            yield f"{prefix}Sobol' beyond y{len(totals)}", f"total {shown('sobol_rest')}"
    for k, level in enumerate(found.get("levels") or ()):
        yield f"{prefix}quantile {100 * level:.10g}%", shown("quantiles", k)
    for k, threshold in enumerate(found.get("thresholds") or ()):
        yield f"{prefix}P(> {threshold:.10g})", shown("above", k)
    if found.get("fields_error") is not None:
        yield "fields of u", f"relative error {found['fields_error']:.2g} in L²"
