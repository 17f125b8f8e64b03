"""The statistics of many runs, as tables."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from mdfem.analysis.study.charts import Run
from mdfem.analysis.study.series import grouped
from mdfem.analysis.tables.exponents import readable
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
    """Those that the run's metrics hold. The fields have an error and no value."""
    for key, error in run.items():
        if isinstance(error, float) and not math.isnan(error) and (match := _METRIC.fullmatch(key)):
            value = run.get(key[: match.end("name")] + key[match.end("name") + len("_error") :])
            value = value if isinstance(value, float) else math.nan
            yield Entry(match["output"] or "", match["name"], match["of"] or "", value, error)


def with_statistics(screened: pd.DataFrame) -> list[Run]:
    """The finished runs that have any, without those that a later one repeats."""
    if not any(map(_METRIC.fullmatch, screened.columns)):
        return []
    runs = [
        run
        for run in screened[screened.status == "FINISHED"].to_dict("records")
        if any(entries(run))
    ]
    repeats = grouped(
        runs, lambda run: (run["experiment"], run["series_id"], *(e[:3] for e in entries(run)))
    )
    return [max(reversed(same), key=lambda run: run["converged"] != 0) for same in repeats]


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
