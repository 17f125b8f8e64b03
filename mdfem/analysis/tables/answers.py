"""Tables of the means that runs have estimated."""

import math

import pandas as pd

from mdfem.analysis.study.answers import Answer, outputs_of
from mdfem.analysis.study.charts import Chart, best_runs
from mdfem.analysis.study.labels import Run, grouped, problem_keys, variant_names
from mdfem.analysis.study.series import sampled_share
from mdfem.analysis.tables.cells import NOTHING, readable, short
from mdfem.display.colours import method_index
from mdfem.display.digits import with_error


def full_table(runs: list[Run]) -> pd.DataFrame:
    """A row for each run and output."""
    columns = ["experiment", "problem_name", "method", "epsilon", "seed", "converged", "run_id"]
    rows = [
        [
            *map(run.get, columns),
            *(output.key, output.value(run), output.error(run)),
            *(output.unit([run]), output.label([run])),
        ]
        for run in runs
        for output in outputs_of([run])
    ]
    columns += ["output", "estimate", "error_estimate", "unit", "label"]
    table = pd.DataFrame(rows, columns=columns)
    return table.rename(columns={"problem_name": "problem"})


def readable_table(runs: list[Run], charts: list[Chart]) -> pd.DataFrame:
    """The most accurate run of each problem by each method, in the order of the charts."""
    headings, rows = {output: _heading(output, runs) for output in outputs_of(runs)}, []
    # A swept key gets a column unless the problems' names give its values.
    hidden = [
        chart.key
        for chart in charts
        if chart.key in problem_keys(chart.runs[0])
        and not all(chart.text(run) in run["problem_name"] for run in chart.runs)
    ]
    drawn = [
        run for chart in charts for line in chart.lines.values() for run in chart.ordered(line)
    ]
    order = {key: k for k, key in enumerate(dict.fromkeys(r["problem_id"] for r in drawn + runs))}
    best = sorted(best_runs(runs), key=lambda run: order[run["problem_id"]])
    for same in grouped(best, lambda run: run["problem_id"]):
        same.sort(key=lambda run: method_index(run["method"]))
        for run, variant in zip(same, variant_names(same), strict=True):
            row = {"problem": run["problem_name"], "method": variant}
            row |= {key: problem_keys(run).get(key, NOTHING) for key in hidden}
            for output, heading in headings.items():
                row[heading] = output.text(run) if output.of([run]) else NOTHING
            rows.append(row | _circumstances(run))
    return readable(rows)


def _heading(output: Answer, runs: list[Run]) -> str:
    key, label = output.prefix.removesuffix(".") or "answer", output.label(output.of(runs))
    return f"{key}: {label}" if label else key


def _circumstances(run: Run) -> dict[str, str]:
    known = not (math.isnan(run["reference"]) or run["stand_in"])
    share, part = sampled_share(run), run["sampled_estimate"]
    unseen = run["unseen_probability"]
    return {
        "reference": with_error(run["reference"], run["reference_uncertainty"] or None)
        if known
        else NOTHING,
        "ε": short(run["epsilon"]),
        "converged": "no" if run["converged"] == 0 else "yes",
        "unseen below": f"{100 * unseen:.3g}%" if unseen > 0 else NOTHING,
        "part sampled": f"{part:.3g}" if abs(part) > 0 else NOTHING,
        "cost sampled": f"{share:.0%}" if share else NOTHING,
    }
