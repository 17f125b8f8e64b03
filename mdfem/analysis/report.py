"""A folder with one self-contained page, its figures, and its tables as CSV and LaTeX."""

import base64
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from mdfem.analysis import tables
from mdfem.analysis.active_sets import active_set_figure
from mdfem.analysis.costs import cost_figure
from mdfem.analysis.export import write_csv, write_latex
from mdfem.analysis.plane import placed, plane_figure
from mdfem.analysis.screening import screen
from mdfem.analysis.series import Series, collect, grouped
from mdfem.analysis.sheets import Sheet, sheets
from mdfem.analysis.verdicts import Verdict, judge
from mdfem.display import style
from mdfem.version import __version__

MOST_SHEETS = 30
"""Past this many sheets the page would be slow to make and to open. The tables have no limit."""

ReadTerms = Callable[[str], pd.DataFrame | None]
"""The table of terms of the run with a given id, or None if it has none."""


@dataclass(frozen=True)
class Study:
    """The series of one experiment."""

    name: str
    stem: str
    """The name, made fit for files and links."""
    series: list[Series]
    verdicts: list[Verdict]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        found = {
            "exponents": tables.readable_exponents(self.series),
            "verdicts": tables.readable_verdicts(self.verdicts),
            "growth": tables.readable_growth(self.series),
        }
        return {name: table for name, table in found.items() if len(table)}

    @cached_property
    def notes(self) -> list[tuple[str, list[str]]]:
        return [(one.label, notes) for one in self.series if (notes := tables.notes(one))]


@dataclass(frozen=True)
class Plate:
    """A saved figure, and the runs behind it."""

    study: Study | None
    kind: str
    png: Path
    series: list[Series]

    @property
    def data(self) -> str:
        return base64.b64encode(self.png.read_bytes()).decode()


class Report:
    """The analysis of a frame of runs, as `mdfem.tracking.reader.read_runs` gives it."""

    def __init__(self, runs: pd.DataFrame) -> None:
        self.runs = screen(runs)
        self.left_out = self.runs[self.runs.left_out != ""]
        self.series = collect(self.runs)
        groups = grouped(self.series, lambda one: one.experiment)
        names = [group[0].experiment for group in groups]
        self.studies = [
            Study(name, stem, group, judge(group))
            for name, stem, group in zip(names, _stems(names), groups, strict=True)
        ]

    @property
    def losses(self) -> str:
        """How many runs were left out, and why."""
        counts = self.left_out.left_out.value_counts()
        return ", ".join(f"{count} {reason}" for reason, count in counts.items())

    def write(self, folder: Path, read_terms: ReadTerms = lambda run_id: None) -> None:
        """Write index.html, the CSV files, figures/ and tables/ into an empty folder."""
        for name in ("figures", "tables"):
            (folder / name).mkdir(parents=True)
        every = [(study, sheet) for study in self.studies for sheet in sheets(study.series)]
        fullest = sorted(every, key=lambda pair: -sum(len(one.points) for one in pair[1].series))
        kept = {id(sheet) for _, sheet in fullest[:MOST_SHEETS]}
        with style.styled():
            plates: list[Plate] = []
            for study in self.studies:
                shown = [sheet for owner, sheet in every if owner is study and id(sheet) in kept]
                plates += _plates(study, shown, folder / "figures", read_terms)
            if cases := placed(self.series):
                plates.append(
                    _save(plane_figure(cases), folder / "figures/plane", None, "plane", cases)
                )
        self._write_tables(folder, plates)
        pages = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = pages.get_template("report.html").render(
            report=self, plates=plates, undrawn=len(every) - len(kept), version=__version__
        )
        (folder / "index.html").write_text(page, encoding="utf-8")

    def _write_tables(self, folder: Path, plates: list[Plate]) -> None:
        sources = [
            (plate.png.stem, one.label, " ".join(one.run_ids))
            for plate in plates
            for one in plate.series
        ]
        full = {
            "exponents": tables.exponents(self.series),
            "verdicts": tables.verdicts([v for study in self.studies for v in study.verdicts]),
            "points": tables.points(self.series),
            "slopes": tables.slopes(self.series),
            "runs": tables.runs(self.runs),
            "figures": pd.DataFrame(sources, columns=["figure", "series", "run_ids"]),
        }
        for name, table in full.items():
            write_csv(table, folder / f"{name}.csv")
        for study in self.studies:
            narrow = {"verdicts": tables.stacked_verdicts(study.verdicts)} if study.verdicts else {}
            for name, table in (study.tables | narrow).items():
                write_latex(table, folder / "tables" / f"{study.stem}_{name}.tex")


def _plates(study: Study, shown: list[Sheet], folder: Path, read: ReadTerms) -> Iterator[Plate]:
    for number, sheet in enumerate(shown, 1):
        stem = f"{study.stem}_{number}"
        figure = cost_figure(sheet, study.verdicts)
        yield _save(figure, folder / f"{stem}_cost", study, "cost", sheet.series)
        if decomposed := [one for one in sheet.series if one.points.active_set_size.notna().any()]:
            tables = {one: read(one.run_ids[-1]) for one in decomposed if not one.is_plan}
            terms = {one: table for one, table in tables.items() if table is not None}
            figure = active_set_figure(Sheet(decomposed), terms)
            yield _save(figure, folder / f"{stem}_active_set", study, "active_set", decomposed)


def _save(figure: Figure, stem: Path, study: Study | None, kind: str, shown: list[Series]) -> Plate:
    run_ids = " ".join(run_id for one in shown for run_id in one.run_ids)
    png, _ = style.save(figure, stem, note=f"MLflow runs: {run_ids}")
    return Plate(study, kind, png, shown)


def _stems(names: Sequence[str]) -> list[str]:
    """Distinct file names, whatever the experiments are called."""
    stems: list[str] = []
    for name in names:
        stem = re.sub("[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "experiment"
        while stem in stems:
            stem += f"-{len(stems) + 1}"
        stems.append(stem)
    return stems
