"""The answers, the verdicts and the exponents as plain text."""

from collections.abc import Iterator

from mdfem.analysis.report import Experiment, Report
from mdfem.analysis.study.verdicts import NO_THEORY
from mdfem.analysis.tables import exponents, verdicts
from mdfem.display.style import shorten
from mdfem.display.tables import text_table

_MOST_ROWS = 40
_MOST_VERDICTS = 4


def summary(report: Report) -> str:
    lines = [line for experiment in report.experiments for line in _experiment(experiment)]
    if report.swept:
        lines.append(
            "Exponents a in cost − check_cost ≈ C·ε^−a, with 95% intervals; smaller is better."
        )
        lines += exponents.footnotes(report.swept)
    lines.append(f"Runs read: {len(report.runs)}. Left out: {report.losses or 'none'}.")
    return "\n".join(lines)


def _experiment(experiment: Experiment) -> Iterator[str]:
    yield f"Experiment {shorten(experiment.name)}"
    yield from _table(experiment, "answers")
    yield from (f"  {shorten(sentence, 300)}" for sentence in experiment.conclusions[:_MOST_ROWS])
    if experiment.tables.keys() & {"statistics", "sensitivities"}:
        yield ""
        yield from _table(experiment, "statistics")
        yield from _table(experiment, "sensitivities")
    for verdict in experiment.verdicts if len(experiment.verdicts) <= _MOST_VERDICTS else []:
        yield f"  {shorten(verdict.first.label)} against {shorten(verdict.second.variant)}"
        for question, answer in verdicts.questions(verdict).items():
            if answer != NO_THEORY:
                yield f"    {question}: {answer}"
    if len(experiment.verdicts) > _MOST_VERDICTS:
        yield f"  {len(experiment.verdicts)} verdicts are in the report."
    yield ""
    yield from _table(experiment, "exponents")


def _table(experiment: Experiment, name: str) -> Iterator[str]:
    if (table := experiment.tables.get(name)) is not None:
        rows = [table.columns, *table.head(_MOST_ROWS).to_numpy()]
        yield text_table(list(map(shorten, row)) for row in rows)
        if len(table) > _MOST_ROWS:
            file = "statistics" if name == "sensitivities" else name
            yield f"  and {len(table) - _MOST_ROWS} more rows in {file}.csv"
        yield ""
