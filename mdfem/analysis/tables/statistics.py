"""The statistics of many runs, as tables."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from mdfem.analysis.study.labels import Run, grouped
from mdfem.analysis.study.screening import without_repeats
from mdfem.analysis.tables.cells import readable
from mdfem.display.digits import with_error

_METRIC = re.compile(
    r"(?:outputs\.(?P<output>.+)\.)?statistics\.(?P<name>[a-z_]+?)_error(?:\.(?P<of>.+))?"
)
_HEADINGS = {
    "variance": "variance",
    "standard_deviation": "standard deviation",
    "quantiles": "quantile at {:.10g}",
    "above": "P(> {:.10g})",
}


class Entry(NamedTuple):
    output: str
    statistic: str
    of: str
    """Its variable, level or threshold."""
    value: float
    error_estimate: float


def entries(run: Run) -> Iterator[Entry]:
    """The statistics among a run's metrics. The fields have an error and no value."""
    for key, error in run.items():
        if isinstance(error, float) and not math.isnan(error) and (match := _METRIC.fullmatch(key)):
            value = run.get(key[: match.end("name")] + key[match.end("name") + len("_error") :])
            value = value if isinstance(value, float) else math.nan
            yield Entry(match["output"] or "", match["name"], match["of"] or "", value, error)


def with_statistics(screened: pd.DataFrame) -> list[Run]:
    """The finished runs that have statistics, without those that a later one repeats."""
    finished = screened[screened.status == "FINISHED"].to_dict("records")
    runs = [run for run in finished if any(entries(run))]
    return without_repeats(
        runs, lambda run: tuple((e.output, e.statistic, e.of) for e in entries(run))
    )


def full_table(runs: list[Run]) -> pd.DataFrame:
    """A row for each run, output and statistic."""
    columns = ["experiment", "problem_name", "method", "seed", "converged", "run_id"]
    rows = [[*map(run.get, columns), *entry] for run in runs for entry in entries(run)]
    table = pd.DataFrame(rows, columns=[*columns, *Entry._fields])
    table["of"] = pd.to_numeric(table.of)
    return table.rename(columns={"problem_name": "problem"})


def readable_table(runs: list[Run]) -> pd.DataFrame:
    """A row for each run and output. The Sobol' indices are left to the figures."""
    rows = []
    for run in runs:
        shown = [entry for entry in entries(run) if entry.statistic in _HEADINGS]
        shown.sort(key=lambda e: (e.output, [*_HEADINGS].index(e.statistic), float(e.of or 0)))
        for own in grouped(shown, lambda entry: entry.output):
            row = {"problem": run["problem_name"], "method": run["method"]}
            row["output"] = own[0].output or "answer"
            row["converged"] = "no" if run["converged"] == 0 else "yes"
            for _, statistic, of, value, error in own:
                row[_HEADINGS[statistic].format(float(of or 0))] = with_error(value, error)
            rows.append(row)
    return readable(rows)
