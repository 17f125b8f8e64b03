"""The answers, the verdicts and the exponents as plain text."""

from collections.abc import Iterator

import pandas as pd

from mdfem.analysis.report import Report, Study
from mdfem.analysis.study.verdicts import NO_THEORY
from mdfem.analysis.tables import exponents
from mdfem.display.style import shorten

_MOST_ROWS = 40
_MOST_VERDICTS = 4


def summary(report: Report) -> str:
    lines = [line for study in report.studies for line in _study(study)]
    if swept := [one for study in report.studies for one in study.swept]:
        lines.append(
            "Exponents a in cost − check_cost ≈ C·ε^−a, with 95% intervals; smaller is better."
        )
        lines += exponents.footnotes(swept)
    lines.append(f"Runs read: {len(report.runs)}. Left out: {report.losses or 'none'}.")
    return "\n".join(lines)


def _study(study: Study) -> Iterator[str]:
    yield f"Experiment {shorten(study.name)}"
    yield from _table(study, "answers")
    yield from (f"  {shorten(sentence, 300)}" for sentence in study.conclusions[:_MOST_ROWS])
    if "statistics" in study.tables:
        yield ""
        yield from _table(study, "statistics")
    for verdict in study.verdicts if len(study.verdicts) <= _MOST_VERDICTS else []:
        yield f"  {shorten(verdict.first.label)} against {shorten(verdict.second.variant)}"
        for question, answer in exponents.answers(verdict).items():
            if answer != NO_THEORY:
                yield f"    {question}: {answer}"
    if len(study.verdicts) > _MOST_VERDICTS:
        yield f"  {len(study.verdicts)} verdicts are in the report."
    yield ""
    yield from _table(study, "exponents")


def _table(study: Study, name: str) -> Iterator[str]:
    if (table := study.tables.get(name)) is not None:
        yield from _aligned(table.head(_MOST_ROWS))
        if len(table) > _MOST_ROWS:
            yield f"  and {len(table) - _MOST_ROWS} more rows in {name}.csv"
        yield ""


def _aligned(table: pd.DataFrame) -> Iterator[str]:
    rows = [list(map(shorten, table.columns)), *table.map(shorten).to_numpy()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
