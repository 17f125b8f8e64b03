"""The statistics of many runs, as tables."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from mdfem.analysis.study.answers import Answer
from mdfem.analysis.study.labels import Run, grouped
from mdfem.analysis.study.screening import without_repeats
from mdfem.analysis.tables.cells import readable
from mdfem.display.digits import with_error
from mdfem.result.findings import correlation_note, quantity, squared

_METRIC = re.compile(
    r"(?:outputs\.(?P<output>.+)\.)?statistics\.(?P<name>[a-z_]+?)_error(?:\.(?P<of>.+))?"
)
_BY_NAME = re.compile(
    r"(?:outputs\.(?P<output>.+)\.)?statistics\.sobol_by_name\."
    r"(?P<of>.+)\.(?P<name>first|total)_error"
)
_HEADINGS = {
    "variance": "variance",
    "standard_deviation": "standard deviation",
    "quantiles": "quantile at {:.10g}",
    "above": "P(> {:.10g})",
}
_INDICES = {"sobol_first": "first-order index", "sobol_total": "total index"}


class Entry(NamedTuple):
    output: str
    statistic: str
    of: str
    """Its variable, level or threshold."""
    value: float
    error_estimate: float
    name: str = ""
    """The input, field or set of correlated inputs that a Sobol' index belongs to."""


def entries(run: Run) -> Iterator[Entry]:
    """The statistics among a run's metrics. The fields have an error and no value."""
    for key, error in run.items():
        if not isinstance(error, float) or math.isnan(error):
            continue
        if match := _BY_NAME.fullmatch(key) or _METRIC.fullmatch(key):
            value = run.get(key[: match.end("name")] + key[match.end("name") + len("_error") :])
            value = value if isinstance(value, float) else math.nan
            output, statistic, of = match["output"] or "", match["name"], match["of"] or ""
            if match.re is _BY_NAME:
                yield Entry(output, f"sobol_{statistic}", "", value, error, name=of)
            else:
                yield Entry(output, statistic, of, value, error)


def with_statistics(screened: pd.DataFrame) -> list[Run]:
    """The finished runs that have statistics, without those that a later one repeats."""
    finished = screened[screened.status == "FINISHED"].to_dict("records")
    runs = [run for run in finished if any(entries(run))]
    return without_repeats(
        runs, lambda run: tuple((e.output, e.statistic, e.of, e.name) for e in entries(run))
    )


def full_table(runs: list[Run]) -> pd.DataFrame:
    """A row for each run, output and statistic."""
    columns = ["experiment", "problem_name", "method", "seed", "converged", "run_id"]
    rows = [
        [*map(run.get, columns), *entry, _unit(run, entry)]
        for run in runs
        for entry in entries(run)
    ]
    table = pd.DataFrame(rows, columns=[*columns, *Entry._fields, "unit"])
    table["of"] = pd.to_numeric(table.of)
    return table.rename(columns={"problem_name": "problem"})


def readable_table(runs: list[Run]) -> pd.DataFrame:
    """A row for each run and output. The Sobol' indices are left out."""
    rows = []
    for run in runs:
        shown = [entry for entry in entries(run) if entry.statistic in _HEADINGS]
        shown.sort(key=lambda e: (e.output, [*_HEADINGS].index(e.statistic), float(e.of or 0)))
        for own in grouped(shown, lambda entry: entry.output):
            row = _first_cells(run, own[0].output)
            for entry in own:
                text = quantity(with_error(entry.value, entry.error_estimate), _unit(run, entry))
                row[_HEADINGS[entry.statistic].format(float(entry.of or 0))] = text
            rows.append(row)
    return readable(rows)


def sensitivity_table(runs: list[Run]) -> pd.DataFrame:
    """The Sobol' indices by name: a row for each run, output and name, the largest first."""
    rows = []
    for run in runs:
        named = sorted((entry for entry in entries(run) if entry.name), key=lambda e: e.statistic)
        pairs = grouped(named, lambda entry: (entry.output, entry.name))
        for pair in sorted(pairs, key=lambda pair: (pair[0].output, -pair[-1].value)):
            name = pair[0].name + " (correlated)" * bool(correlation_note([pair[0].name]))
            row = _first_cells(run, pair[0].output) | {"input or field": name}
            row |= {_INDICES[e.statistic]: with_error(e.value, e.error_estimate) for e in pair}
            rows.append(row)
    return readable(rows)


def _first_cells(run: Run, output: str) -> dict[str, str]:
    key, label = output or "answer", Answer(output).label([run])
    return {
        "problem": run["problem_name"],
        "method": run["method"],
        "output": f"{key}: {label}" if label else key,
        "converged": "no" if run["converged"] == 0 else "yes",
    }


def _unit(run: Run, entry: Entry) -> str:
    """That of an entry's value. Indices and probabilities have none."""
    unit = Answer(entry.output).unit([run])
    units = {"variance": squared(unit), "standard_deviation": unit, "quantiles": unit}
    return units.get(entry.statistic, "")
