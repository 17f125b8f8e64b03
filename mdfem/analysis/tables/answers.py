"""The answers themselves: as tables, and what a chart of them shows, in words."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from mdfem.analysis.study.charts import Chart, Run, best_run, best_runs, other_keys
from mdfem.analysis.study.labels import choices_of, problem_keys, variant_names
from mdfem.analysis.study.series import grouped, sampled_share
from mdfem.analysis.tables.exponents import NOTHING, readable, short
from mdfem.display.colours import method_index
from mdfem.display.digits import with_error


@dataclass(frozen=True)
class Output:
    """One of the means that a run estimates."""

    name: str
    prefix: str
    """Of its metrics."""

    def value(self, run: Run) -> float:
        return run.get(f"{self.prefix}estimate", math.nan)

    def error(self, run: Run) -> float:
        return run.get(f"{self.prefix}error_estimate", math.nan)

    def text(self, run: Run) -> str:
        return with_error(self.value(run), self.error(run)) if self.of([run]) else NOTHING

    def of(self, runs: list[Run]) -> list[Run]:
        return [run for run in runs if math.isfinite(self.value(run))]


ANSWER = Output("answer", "")


def answered(screened: pd.DataFrame) -> list[Run]:
    """The finished estimates, converged or not, without those that a later one repeats."""
    done = screened[(screened.status == "FINISHED") & np.isfinite(screened.estimate)]
    runs = done.to_dict("records")
    repeats = grouped(runs, lambda run: (run["experiment"], run["series_id"], str(choices_of(run))))
    return [max(reversed(same), key=lambda run: run["converged"] != 0) for same in repeats]


def outputs_of(runs: list[Run]) -> list[Output]:
    matches = (re.fullmatch(r"(outputs\.(.+)\.)estimate", key) for run in runs[:1] for key in run)
    further = (Output(match[2], match[1]) for match in matches if match)
    return [ANSWER, *sorted((one for one in further if one.of(runs)), key=lambda one: one.name)]


def full_table(runs: list[Run]) -> pd.DataFrame:
    """A row for each run and output."""
    columns = ["experiment", "problem_name", "method", "epsilon", "seed", "converged", "run_id"]
    rows = [
        [*map(run.get, columns), output.prefix[8:-1], output.value(run), output.error(run)]
        for run in runs
        for output in outputs_of([run])
    ]
    table = pd.DataFrame(rows, columns=[*columns, "output", "estimate", "error_estimate"])
    return table.rename(columns={"problem_name": "problem"})


def readable_table(runs: list[Run], charts: list[Chart]) -> pd.DataFrame:
    """The most accurate run of each problem by each method, in the order of the charts."""
    outputs, rows = outputs_of(runs), []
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
            row |= {_heading(output): output.text(run) for output in outputs}
            rows.append(row | _circumstances(run))
    return readable(rows)


def _heading(output: Output) -> str:
    return f"outputs.{output.name}" if output.prefix else output.name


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


def conclusions(chart: Chart) -> Iterator[str]:
    """A sentence for each output. A difference counts only if it passes both error bars."""
    for output in outputs_of(chart.runs) if chart.key != "problem" else ():
        subject = output.name if output.prefix else "the answer" if chart.title else "The answer"
        subject = f"{chart.title}: {subject}" if chart.title else subject
        moved = output.prefix and f"{chart.key}.".startswith(output.prefix)
        judge = _agreement if chart.of_one_problem and not moved else _trend
        short_of = sum(run["converged"] == 0 for run in output.of(chart.runs))
        caution = f" {short_of} of these runs did not converge." if short_of else ""
        yield f"{subject} {judge(chart, output)}.{caution}"


def _agreement(chart: Chart, output: Output) -> str:
    runs = output.of(chart.runs)
    best = best_run(runs)
    text = f"is {output.text(best)}, by {best['method']}"
    barred = [run for run in runs if output.error(run) >= 0]
    if len(barred) < max(2, len(runs)):
        return text
    if apart := sum(abs(_step(output, best, run)) for run in barred):
        return f"{text}. {apart} of {len(runs)} runs differ from it by more than both error bars"
    return f"{text}. All {len(runs)} runs agree with it within their error bars"


def _trend(chart: Chart, output: Output) -> str:
    runs = output.of(chart.runs)
    lines = [chart.ordered(output.of(line)) for line in chart.lines.values()]
    if all(len(line) < 2 for line in lines):  # Then only runs of different settings compare.
        lines = [chart.ordered(runs)]
    if not any(_step(output, a, b) for line in lines for a in line for b in line):
        return f"does not change with {chart.key} by more than its error bars"
    steps = {_step(output, *pair) for line in lines for pair in pairwise(line)}
    others = other_keys(runs, chart.key)

    def told(run: Run) -> str:
        keys = problem_keys(run)
        rest = "".join(f" and {key}={keys[key]}" for key in others if key in keys)
        return f"{output.text(run)} at {chart.key}={chart.text(run)}{rest}"

    low, high = told(min(runs, key=output.value)), told(max(runs, key=output.value))
    if chart.numeric and steps in ({1}, {-1}):
        return f"rises from {low} to {high}" if 1 in steps else f"falls from {high} to {low}"
    return f"is lowest, {low}, and highest, {high}"


def _step(output: Output, first: Run, second: Run) -> int:
    """The sign of a change, or 0 if the error bars meet. A run without one has its ε."""
    change = output.value(second) - output.value(first)
    bars = (np.nan_to_num(output.error(run), nan=run["epsilon"]) for run in (first, second))
    return int(np.sign(change)) if abs(change) > sum(bars) else 0
