"""A folder with one self-contained page, its figures, and its tables as CSV and LaTeX."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mdfem.analysis.figures.active_sets import ReadTerms, active_set_drawing
from mdfem.analysis.figures.answers import answer_drawing
from mdfem.analysis.figures.costs import cost_drawing
from mdfem.analysis.figures.lines import series_groups
from mdfem.analysis.figures.panels import Drawing, SavedFigure, save_figure, stems
from mdfem.analysis.figures.plane import plane_drawing
from mdfem.analysis.figures.statistics import statistics_drawings
from mdfem.analysis.study.answers import answered, conclusions
from mdfem.analysis.study.charts import charts
from mdfem.analysis.study.labels import definition_of
from mdfem.analysis.study.screening import METRICS, screen
from mdfem.analysis.study.series import collect
from mdfem.analysis.study.verdicts import judge
from mdfem.analysis.tables import answers, exponents, statistics, verdicts
from mdfem.analysis.tables.cells import write_csv
from mdfem.analysis.tables.latex import write_latex
from mdfem.display import style
from mdfem.tracking.record import read_result
from mdfem.version import __version__

MOST_FIGURES = 30
"""Past this many figures of costs, or of answers, the page would be slow to make and to open."""
MOST_PICTURED = 8
"""Of each experiment, so many of the latest runs have their statistics drawn."""

Fetch = Callable[[str], Path | None]
"""A folder with the record of the run with a given id, or None if that cannot be had."""


class Experiment:
    """The screened runs of one MLflow experiment, which make one section of the report.

    `stem` is its name, made fit for files and links.
    """

    def __init__(self, runs: pd.DataFrame, name: str, stem: str) -> None:
        self.name, self.stem = name, stem
        self.answered, self.series = answered(runs), collect(runs)
        self.with_statistics = statistics.with_statistics(runs)
        self.swept = [one for one in self.series if len(one.points) > 1]
        """The series with several tolerances. Only they have exponents."""
        self.series_groups = series_groups(self.swept)
        self.verdicts = judge(self.series)
        self.charts = charts(self.answered)
        self.conclusions = [sentence for chart in self.charts for sentence in conclusions(chart)]
        self.notes = [(one.label, notes) for one in self.series if (notes := exponents.notes(one))]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        found = {
            "answers": answers.readable_table(self.answered, self.charts),
            "statistics": statistics.readable_table(self.with_statistics),
            "sensitivities": statistics.sensitivity_table(self.with_statistics),
            "exponents": exponents.readable_table(self.swept),
            "verdicts": verdicts.readable_table(self.verdicts),
            "growth": exponents.readable_growth(self.swept),
        }
        return {name: table for name, table in found.items() if len(table)}

    @property
    def definitions(self) -> dict[str, str]:
        solved = {run["problem_name"]: definition_of(run) for run in self.answered}
        return {one.problem: one.definition for one in self.series} | solved

    def drawings(
        self, kept: set[int], read_terms: ReadTerms, fetch: Fetch
    ) -> Iterator[tuple[str, str, Drawing]]:
        """Each with its part of the section and the end of its file's name.

        Of the charts and groups of series, only those whose ids are `kept` are drawn.
        """
        for number, chart in enumerate((c for c in self.charts if id(c) in kept), 1):
            yield "answers", f"{number}_answers", answer_drawing(chart)
        for number, group in enumerate((g for g in self.series_groups if id(g) in kept), 1):
            yield "costs", f"{number}_cost", cost_drawing(group, self.verdicts)
            if drawing := active_set_drawing(group, read_terms):
                yield "costs", f"{number}_active_set", drawing
        for number, run in enumerate(self.with_statistics[-MOST_PICTURED:], 1):
            if folder := fetch(run["run_id"]):
                record = read_result(folder) | {"run_id": run["run_id"]}
                title = f"{run['problem_name']}, by {run['method']}"
                title += " (not converged)" * (run["converged"] == 0)
                for name, drawing in statistics_drawings(record, folder, title):
                    yield "statistics", f"{number}_{name}", drawing


class Report:
    """The analysis of a frame of runs, as `mdfem.tracking.reader.read_runs` gives it."""

    def __init__(self, runs: pd.DataFrame) -> None:
        self.runs = screen(runs)
        self.left_out = self.runs[self.runs.left_out != ""]
        frames = {str(name): own for name, own in self.runs.groupby("experiment", sort=False)}
        every = map(Experiment, frames.values(), frames, stems(frames, "experiment"))
        self.experiments = [one for one in every if one.series or one.answered]
        self.series = [series for one in self.experiments for series in one.series]
        self.swept = [series for one in self.experiments for series in one.swept]
        self.answered = [run for one in self.experiments for run in one.answered]

    @property
    def losses(self) -> str:
        """How many runs were left out, and why."""
        counts = self.left_out.left_out.value_counts()
        return ", ".join(f"{count} {reason}" for reason, count in counts.items())

    def write(
        self,
        folder: Path,
        read_terms: ReadTerms = lambda run_id: None,
        fetch: Fetch = lambda run_id: None,
    ) -> None:
        """Write index.html, the CSV files, figures/ and tables/ into an empty folder."""
        for name in ("figures", "tables"):
            (folder / name).mkdir(parents=True)
        kept, undrawn = self._fullest()
        saved: dict[tuple[str, str], list[SavedFigure]] = {}
        with style.styled():
            for experiment in self.experiments:
                for section, name, drawing in experiment.drawings(kept, read_terms, fetch):
                    figure = save_figure(drawing, folder / "figures" / f"{experiment.stem}_{name}")
                    saved.setdefault((experiment.stem, section), []).append(figure)
            if plane := plane_drawing(self.swept):
                saved["", "plane"] = [save_figure(plane, folder / "figures/plane")]
        self._write_tables(folder, [figure for some in saved.values() for figure in some])
        pages = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = pages.get_template("report.html").render(
            report=self,
            saved=saved,
            undrawn=undrawn,
            most_pictured=MOST_PICTURED,
            version=__version__,
            footnotes=exponents.footnotes,
        )
        (folder / "index.html").write_text(page, encoding="utf-8")

    def _fullest(self) -> tuple[set[int], int]:
        """The ids of the charts and groups with the most points, and how many others there are."""
        by_runs = {id(chart): len(chart.runs) for one in self.experiments for chart in one.charts}
        groups = [group for one in self.experiments for group in one.series_groups]
        by_points = {id(group): sum(len(one.points) for one in group.series) for group in groups}
        kept = set[int]()
        for sizes in (by_runs, by_points):
            kept.update(sorted(sizes, key=sizes.__getitem__, reverse=True)[:MOST_FIGURES])
        return kept, len(by_runs) + len(by_points) - len(kept)

    def _write_tables(self, folder: Path, saved: list[SavedFigure]) -> None:
        sources = [
            (figure.png.stem, label, " ".join(run_ids))
            for figure in saved
            for label, run_ids in figure.sources.items()
        ]
        labels = ["run_id", "name", "experiment", "kind", "status", "left_out", "method", "seed"]
        full = {
            "answers": answers.full_table(self.answered),
            "exponents": exponents.full_table(self.series),
            "verdicts": verdicts.full_table([v for one in self.experiments for v in one.verdicts]),
            "points": exponents.points(self.series),
            "slopes": exponents.slopes(self.series),
            "runs": self.runs[[*labels, "problem_label", "series_id", "stand_in", *METRICS]],
            "figures": pd.DataFrame(sources, columns=["figure", "series", "run_ids"]),
        }
        if with_statistics := [run for one in self.experiments for run in one.with_statistics]:
            full["statistics"] = statistics.full_table(with_statistics)
        for name, table in full.items():
            write_csv(table, folder / f"{name}.csv")
        for experiment in self.experiments:
            for name, table in experiment.tables.items():
                if name == "verdicts":
                    table = verdicts.stacked_table(experiment.verdicts)
                write_latex(table, folder / "tables" / f"{experiment.stem}_{name}.tex")
