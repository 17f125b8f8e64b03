"""The means that runs have estimated, and what a chart of them shows, in words."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from mdfem.analysis.study.charts import Chart, best_run, other_keys
from mdfem.analysis.study.labels import Run, choices_of, problem_keys
from mdfem.analysis.study.screening import without_repeats
from mdfem.display.digits import with_error
from mdfem.result.findings import quantity


@dataclass(frozen=True)
class Answer:
    """One of the means that runs estimate, by which it is read from their metrics."""

    key: str
    """The name of a further output. That of the main output is empty."""

    @property
    def prefix(self) -> str:
        return f"outputs.{self.key}." if self.key else ""

    def value(self, run: Run) -> float:
        return run.get(f"{self.prefix}estimate", math.nan)

    def error(self, run: Run) -> float:
        return run.get(f"{self.prefix}error_estimate", math.nan)

    def text(self, run: Run) -> str:
        return quantity(with_error(self.value(run), self.error(run)), self.unit([run]))

    def unit(self, runs: list[Run]) -> str:
        """Empty unless all the runs have the same."""
        return self._shared("unit", runs)

    def label(self, runs: list[Run]) -> str:
        """Empty unless all the runs have the same."""
        return self._shared("label", runs)

    def _shared(self, word: str, runs: list[Run]) -> str:
        texts = [run.get(f"{self.prefix or 'functional.'}{word}") for run in runs]
        return texts[0] if len(set(texts)) == 1 and isinstance(texts[0], str) else ""

    def of(self, runs: list[Run]) -> list[Run]:
        """Those of the runs that have this answer."""
        return [run for run in runs if math.isfinite(self.value(run))]


def answered(screened: pd.DataFrame) -> list[Run]:
    """The finished estimates, converged or not, without those that a later one repeats."""
    done = screened[(screened.status == "FINISHED") & np.isfinite(screened.estimate)]
    return without_repeats(done.to_dict("records"), lambda run: str(choices_of(run)))


def outputs_of(runs: list[Run]) -> list[Answer]:
    matches = (re.fullmatch(r"outputs\.(.+)\.estimate", key) for run in runs[:1] for key in run)
    further = (Answer(match[1]) for match in matches if match)
    return [Answer(""), *sorted((one for one in further if one.of(runs)), key=lambda one: one.key)]


def conclusions(chart: Chart) -> Iterator[str]:
    """A sentence for each output. A difference counts only if it passes both error bars."""
    for output in outputs_of(chart.runs) if chart.key != "problem" else ():
        subject = output.key or ("the answer" if chart.title else "The answer")
        subject = f"{chart.title}: {subject}" if chart.title else subject
        moved = output.prefix and f"{chart.key}.".startswith(output.prefix)
        judge = _agreement if chart.of_one_problem and not moved else _trend
        short_of = sum(run["converged"] == 0 for run in output.of(chart.runs))
        caution = f" {short_of} of these runs did not converge." if short_of else ""
        yield f"{subject} {judge(chart, output)}.{caution}"


def _agreement(chart: Chart, output: Answer) -> str:
    runs = output.of(chart.runs)
    best = best_run(runs)
    text = f"is {output.text(best)}, by {best['method']}"
    with_errors = [run for run in runs if output.error(run) >= 0]
    if len(with_errors) < max(2, len(runs)):
        return text
    if apart := sum(abs(_step(output, best, run)) for run in with_errors):
        return f"{text}. {apart} of {len(runs)} runs differ from it by more than both error bars"
    return f"{text}. All {len(runs)} runs agree with it within their error bars"


def _trend(chart: Chart, output: Answer) -> str:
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


def _step(output: Answer, first: Run, second: Run) -> int:
    """The sign of a change, or 0 if the error bars meet. A run without one has its ε."""
    change = output.value(second) - output.value(first)
    bars = (np.nan_to_num(output.error(run), nan=run["epsilon"]) for run in (first, second))
    return int(np.sign(change)) if abs(change) > sum(bars) else 0
