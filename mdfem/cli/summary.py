"""What the terminal shows of a result or a plan."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mdfem.cli.exits import Exit, Outcome, complain, warn
from mdfem.display.digits import with_error
from mdfem.display.tables import text_table
from mdfem.result import shortfall
from mdfem.result.findings import balance_rows, failure_rows, quantity, statistics_rows, unseen_rows
from mdfem.result.recorder import EVALUATIONS
from mdfem.tracking.record import SAMPLE_FIELDS, SAMPLES, Record, jsonable


def announce(outcome: Outcome, as_json: bool = False) -> Exit:
    """Print the summary of a single run, and what is wrong with it."""
    record = outcome.record
    assert record is not None
    if as_json:
        print_json(record)
    else:
        print(summary(record, outcome.folder))
    for warning in record["warnings"]:
        warn(warning)
    if record["converged"] is False:
        complain(shortfall(record["reason"], record["epsilon"], record["config"].get("rtol")))
    if outcome.problem:
        complain(outcome.problem)
    return outcome.exit


def print_json(record: Record) -> None:
    print(json.dumps(jsonable(record), allow_nan=False))


def summary(record: Record, folder: Path | None = None) -> str:
    rows = _plan_rows(record) if record["kind"] == "plan" else _estimate_rows(record)
    if folder is not None:
        rows += [("run", record["run_id"] or "not logged"), ("folder", short_path(folder))]
        if files := [
            name for name in (EVALUATIONS, SAMPLES, SAMPLE_FIELDS) if (folder / name).exists()
        ]:
            rows.append(("also there", ", ".join(files)))
    text = f"{record['name']}\n{text_table(rows)}"
    if record["kind"] == "plan" and (sizes := record["plan"]["cardinalities"]):
        header = ("cardinality", "terms", "skipped", "points", "cost")
        body = [[figure(value) for value in row.values()] for row in sizes]
        text += f"\n\n{text_table([header, *body], right=True)}"
    return text


def one_line(record: Record) -> str:
    """The summary of a job of a sweep."""
    names = ["error", "error_estimate", "unseen_probability", "failed_share"]
    names += ["cost", "solves", "active_set_size", "seconds"]
    words = [f"{name}={figure(record[name])}" for name in names if record[name] is not None]
    if record["estimate"] is not None:
        words.insert(0, f"estimate={rounded_estimate(record)}")
    words[1:1] = [
        f"{name}={rounded_estimate(output)}" for name, output in record["outputs"].items()
    ]
    return f"{record['name']}: {' '.join(words)}"


def figure(value: Any, digits: int = 3) -> str:
    """A whole number in full, and any other to so many digits."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float) and value % 1 == 0 and value < 10**10:
        return f"{int(value):,}"
    if isinstance(value, int | float):
        return f"{value:.{digits}g}" if value < 1e300 else "over 1e300"
    return "none" if value is None else str(value)


def rounded_estimate(answer: Mapping[str, Any]) -> str:
    """An estimate as a plain number, to the digits that its error estimate supports."""
    if answer.get("estimate") is None:
        return "none"
    return re.sub(
        r"[()]| ± [^)]*", "", with_error(answer["estimate"], answer.get("error_estimate"))
    )


def short_path(path: Path) -> str:
    """A path from the working folder, if it lies below that."""
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def _estimate_rows(record: Record) -> list[tuple[str, str]]:
    rows = [
        ("estimate", quantity(rounded_estimate(record), record.get("unit"), record.get("label")))
    ]
    if record["error_estimate"] is not None:
        parts = (record["error_parts"] or {}).items()
        split = ", ".join(f"{name.replace('_', ' ')} {figure(part, 2)}" for name, part in parts)
        rows.append(("error estimate", figure(record["error_estimate"], 2) + _aside(split)))
    if record["standard_error"] is not None:
        rows.append(("standard error", figure(record["standard_error"], 2)))
    if record["error"] is not None:
        reference = f"reference {record['reference']!r} ± {record['reference_uncertainty']:g}"
        rows.append(("error", figure(record["error"], 2) + _aside(reference)))
    rows += statistics_rows(record.get("statistics"), unit=record.get("unit"))
    for name, output in record["outputs"].items():
        mean, unit = with_error(output["estimate"], output["error_estimate"]), output.get("unit")
        rows.append((f"output {name}", quantity(mean, unit, output.get("label"))))
        rows += statistics_rows(output.get("statistics"), "  ", unit)
    rows += balance_rows(record.get("balance"))
    rows.append(("converged", figure(record["converged"]) + _aside(record["reason"])))
    rows += unseen_rows(record["unseen_probability"])
    rows += failure_rows(record["failed_share"])
    if "hypotheses_hold" in record["theory"]:
        rows.append(("hypotheses hold", _hypotheses(record["theory"])))
    if record["mesh"]:
        rows.append(("domain", _mesh(record["mesh"])))
    rows += _work_rows(record)
    if checks := record["check_cost"]:
        share = f"{checks / record['cost']:.0%} of the cost only tested the answer"
        rows.append(("check cost", figure(checks) + _aside(share)))
    return [*rows, ("seconds", figure(record["seconds"]))]


def _hypotheses(theory: Mapping[str, Any]) -> str:
    tau, proven = theory.get("tau"), theory.get("tau_proven")
    gap = tau is not None and proven is not None and proven < tau
    note = f"with τ = {tau:g} assumed, and {proven:g} proven" if gap else None
    return figure(theory["hypotheses_hold"]) + _aside(note)


def _mesh(facts: Mapping[str, Any]) -> str:
    box = " × ".join(f"[{low:.10g}, {high:.10g}]" for low, high in facts["bounding_box"])
    size = ("length", "area", "volume")[facts["dimension"] - 1]
    axes = ", ".join(facts["axes"])
    turned = "" if "x, y, z".startswith(axes) else f" of the file's {axes}"
    return (
        f"{facts['dimension']}D, {facts['cells']:,} cell{'s' * (facts['cells'] != 1)}, "
        f"{size} {facts['measure']:.6g}, in {box}{turned}"
    )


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
