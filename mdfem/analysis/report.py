"""A folder with one self-contained page, its figures, and its tables as CSV and LaTeX."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mdfem.analysis.figures.active_sets import active_set_drawing
from mdfem.analysis.figures.answers import answer_drawing
from mdfem.analysis.figures.costs import cost_drawing
from mdfem.analysis.figures.lines import Sheet, sheets
from mdfem.analysis.figures.panels import Drawing, Plate, save_plate, stems
from mdfem.analysis.figures.plane import placed, save_plane
from mdfem.analysis.figures.statistics import statistics_drawings
from mdfem.analysis.study.charts import Chart, Run, charts
from mdfem.analysis.study.labels import definition_of
from mdfem.analysis.study.screening import screen
from mdfem.analysis.study.series import Series, collect
from mdfem.analysis.study.verdicts import Verdict, judge
from mdfem.analysis.tables import answers, exponents, statistics
from mdfem.analysis.tables.csv import write_csv
from mdfem.analysis.tables.latex import write_latex
from mdfem.display import style
from mdfem.tracking.record import read_result
from mdfem.version import __version__

MOST_SHEETS = 30
"""Past this many sheets, or charts, the page would be slow to make and to open."""
MOST_PICTURED = 8
"""Of each experiment, so many of the latest runs have their statistics drawn."""

Fetch = Callable[[str], Path | None]
"""A folder with the record of the run with a given id, or None if that cannot be had."""
ReadTerms = Callable[[str], pd.DataFrame | None]
"""The table of terms of the run with a given id, or None if it has none."""


@dataclass(frozen=True)
class Study:
    """The runs of one experiment."""

    name: str
    stem: str
    """The name, made fit for files and links."""
    answered: list[Run]
    series: list[Series]
    with_statistics: list[Run]

    @cached_property
    def swept(self) -> list[Series]:
        """The series with several tolerances. Only they have exponents."""
        return [one for one in self.series if len(one.points) > 1]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return judge(self.series)

    @cached_property
    def charts(self) -> list[Chart]:
        return charts(self.answered)

    @cached_property
    def sheets(self) -> list[Sheet]:
        return sheets(self.swept)

    @cached_property
    def conclusions(self) -> list[str]:
        return [sentence for chart in self.charts for sentence in answers.conclusions(chart)]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        found = {
            "answers": answers.readable_table(self.answered, self.charts),
            "statistics": statistics.readable_table(self.with_statistics),
            "exponents": exponents.readable_exponents(self.swept),
            "verdicts": exponents.readable_verdicts(self.verdicts),
            "growth": exponents.readable_growth(self.swept),
        }
        return {name: table for name, table in found.items() if len(table)}

    @cached_property
    def notes(self) -> list[tuple[str, list[str]]]:
        return [(one.label, notes) for one in self.series if (notes := exponents.notes(one))]

    @property
    def definitions(self) -> dict[str, str]:
        solved = {run["problem_name"]: definition_of(run) for run in self.answered}
        return {one.problem: one.definition for one in self.series} | solved


class Report:
    """The analysis of a frame of runs, as `mdfem.tracking.reader.read_runs` gives it."""

    def __init__(self, runs: pd.DataFrame) -> None:
        self.runs = screen(runs)
        self.left_out = self.runs[self.runs.left_out != ""]
        self.series, self.answered = collect(self.runs), answers.answered(self.runs)
        self.with_statistics = statistics.with_statistics(self.runs)
        used = {one.experiment for one in self.series} | {r["experiment"] for r in self.answered}
        names = [name for name in self.runs.experiment.unique() if name in used]
        self.studies = [
            Study(
                name,
                stem,
                [run for run in self.answered if run["experiment"] == name],
                [one for one in self.series if one.experiment == name],
                [run for run in self.with_statistics if run["experiment"] == name],
            )
            for name, stem in zip(names, stems(names, "experiment"), strict=True)
        ]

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
        plates: dict[tuple[str, str], list[Plate]] = {}
        with style.styled():
            for study in self.studies:
                for section, name, drawing in chain(
                    _drawings(study, kept, read_terms), _statistics(study, fetch)
                ):
                    plate = save_plate(drawing, folder / "figures" / f"{study.stem}_{name}")
                    plates.setdefault((study.stem, section), []).append(plate)
            if cases := placed([one for study in self.studies for one in study.swept]):
                plates["", "plane"] = [save_plane(cases, folder / "figures/plane")]
        self._write_tables(folder, [plate for some in plates.values() for plate in some])
        pages = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = pages.get_template("report.html").render(
            report=self,
            plates=plates,
            undrawn=undrawn,
            most_pictured=MOST_PICTURED,
            version=__version__,
            footnotes=exponents.footnotes,
        )
        (folder / "index.html").write_text(page, encoding="utf-8")

    def _fullest(self) -> tuple[set[int], int]:
        """The ids of the charts and sheets to draw, and how many others there are."""
        by_runs = {id(chart): len(chart.runs) for study in self.studies for chart in study.charts}
        by_points = {
            id(sheet): sum(len(one.points) for one in sheet.series)
            for study in self.studies
            for sheet in study.sheets
        }
        kept = set[int]()
        for sizes in (by_runs, by_points):
            kept.update(sorted(sizes, key=sizes.__getitem__, reverse=True)[:MOST_SHEETS])
        return kept, len(by_runs) + len(by_points) - len(kept)

    def _write_tables(self, folder: Path, plates: list[Plate]) -> None:
        sources = [
            (plate.png.stem, label, " ".join(run_ids))
            for plate in plates
            for label, run_ids in plate.sources.items()
        ]
        full = {
            "answers": answers.full_table(self.answered),
            "exponents": exponents.exponents(self.series),
            "verdicts": exponents.verdicts([v for study in self.studies for v in study.verdicts]),
            "points": exponents.points(self.series),
            "slopes": exponents.slopes(self.series),
            "runs": exponents.runs(self.runs),
            "figures": pd.DataFrame(sources, columns=["figure", "series", "run_ids"]),
        }
        if self.with_statistics:
            full["statistics"] = statistics.full_table(self.with_statistics)
        for name, table in full.items():
            write_csv(table, folder / f"{name}.csv")
        for study in self.studies:
            narrow = (
                {"verdicts": exponents.stacked_verdicts(study.verdicts)} if study.verdicts else {}
            )
            for name, table in (study.tables | narrow).items():
                write_latex(table, folder / "tables" / f"{study.stem}_{name}.tex")


def _drawings(study: Study, kept: set[int], read: ReadTerms) -> Iterator[tuple[str, str, Drawing]]:
    """Each with its section of the page, and the end of its file's name."""
    for number, chart in enumerate((c for c in study.charts if id(c) in kept), 1):
        yield "answers", f"{number}_answers", answer_drawing(chart)
    for number, sheet in enumerate((s for s in study.sheets if id(s) in kept), 1):
        yield "costs", f"{number}_cost", cost_drawing(sheet, study.verdicts)
        if decomposed := [one for one in sheet.series if one.points.active_set_size.notna().any()]:
            tables = {one: read(one.run_ids[-1]) for one in decomposed if not one.is_plan}
            terms = {one: table for one, table in tables.items() if table is not None}
            yield "costs", f"{number}_active_set", active_set_drawing(Sheet(decomposed), terms)


def _statistics(study: Study, fetch: Fetch) -> Iterator[tuple[str, str, Drawing]]:
    for number, run in enumerate(study.with_statistics[-MOST_PICTURED:], 1):
        if folder := fetch(run["run_id"]):
            record = read_result(folder) | {"run_id": run["run_id"]}
            title = f"{run['problem_name']}, by {run['method']}"
            title += " (not converged)" * (run["converged"] == 0)
            for name, drawing in statistics_drawings(record, folder, title):
                yield "statistics", f"{number}_{name}", drawing
