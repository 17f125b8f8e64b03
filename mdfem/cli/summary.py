"""What the terminal shows of a result or a plan."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mdfem.cli.exits import Exit, Outcome, complain, warn
from mdfem.tracking.record import Record


def announce(outcome: Outcome) -> Exit:
    """Print the summary of a single run, and what is wrong with it."""
    record = outcome.record
    assert record is not None
    print(summary(record, outcome.folder))
    for warning in record["warnings"]:
        warn(warning)
    if record["converged"] is False:
        complain(f"epsilon={record['epsilon']:g} was not reached: {record['reason']}")
    if outcome.problem:
        complain(outcome.problem)
    return outcome.exit


def summary(record: Record, folder: Path | None = None) -> str:
    rows = _plan_rows(record) if record["kind"] == "plan" else _estimate_rows(record)
    if folder is not None:
        rows += [("run", record["run_id"] or "not logged"), ("folder", nearby(folder))]
    text = f"{record['name']}\n{table(rows, indent='  ')}"
    if record["kind"] == "plan" and (sizes := record["plan"]["cardinalities"]):
        header = ("cardinality", "terms", "skipped", "points", "cost")
        body = [[figure(value) for value in row.values()] for row in sizes]
        text += f"\n\n{table([header, *body], indent='  ', right=True)}"
    return text


def one_line(record: Record) -> str:
    """For a job of a sweep."""
    names = ("error", "error_estimate", "cost", "solves", "active_set_size", "seconds")
    words = [f"{name}={figure(record[name])}" for name in names if record[name] is not None]
    if record["estimate"] is not None:
        words.insert(0, f"estimate={record['estimate']:.16g}")
    return f"{record['name']}: {' '.join(words)}"


def table(rows: Iterable[Sequence[str]], indent: str = "", right: bool = False) -> str:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    align = str.rjust if right else str.ljust
    return "\n".join(indent + "  ".join(map(align, row, widths)).rstrip() for row in rows)


def figure(value: Any, digits: int = 3) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float) and value % 1 == 0 and value < 10**10:
        return f"{int(value):,}"
    if isinstance(value, int | float):
        return f"{value:.{digits}g}" if value < 1e300 else "over 1e300"
    return "none" if value is None else str(value)


def nearby(path: Path) -> str:
    """A path from the working folder, if it lies below that."""
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def _estimate_rows(record: Record) -> list[tuple[str, str]]:
    rows = [("estimate", f"{record['estimate']!r}")]
    if record["error_estimate"] is not None:
        parts = (record["error_parts"] or {}).items()
        split = ", ".join(f"{name.replace('_', ' ')} {figure(part, 2)}" for name, part in parts)
        rows.append(("error estimate", figure(record["error_estimate"], 2) + _aside(split)))
    if record["standard_error"] is not None:
        rows.append(("standard error", figure(record["standard_error"], 2)))
    if record["error"] is not None:
        reference = f"reference {record['reference']!r} ± {record['reference_uncertainty']:g}"
        rows.append(("error", figure(record["error"], 2) + _aside(reference)))
    rows.append(("converged", figure(record["converged"]) + _aside(record["reason"])))
    if "hypotheses_hold" in record["theory"]:
        rows.append(("hypotheses hold", figure(record["theory"]["hypotheses_hold"])))
    return [*rows, *_work_rows(record), ("seconds", figure(record["seconds"]))]


def _plan_rows(record: Record) -> list[tuple[str, str]]:
    rows = [(name, figure(value, 6)) for name, value in record["theory"].items()]
    return (
        rows
        + _work_rows(record)
        + [
            (name.replace("_", " "), figure(record["plan"][name]))
            for name in ("most_points", "replications", "finest_width")
        ]
    )


def _work_rows(record: Record) -> list[tuple[str, str]]:
    names = ("active_set_size", "largest_cardinality", "largest_variable", "solves", "cost")
    return [(n.replace("_", " "), figure(record[n])) for n in names if record[n] is not None]


def _aside(text: str | None) -> str:
    return f"  ({text})" if text else ""
