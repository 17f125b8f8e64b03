"""The record of a run, from its config to its results, for the command and for `track` alike."""

import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mdfem.config.identity import labels_of, name_of, reference_of
from mdfem.config.objects import domain_of, input_files
from mdfem.config.schema import KEYS, PATHS, Config, nest, options
from mdfem.errors import MdfemError, explain
from mdfem.problem.problem import Problem
from mdfem.result import Result
from mdfem.result.findings import leading_variables
from mdfem.statistics.modes import mode_table
from mdfem.tracking import record as records
from mdfem.tracking.address import redact
from mdfem.tracking.formats import FORMAT
from mdfem.tracking.record import CONFIG, NUMBERS, Inputs, Record
from mdfem.tracking.writer import now


def new_folder() -> Path:
    """A path for a run's folder, in the form that Hydra uses for a single run."""
    return Path(f"outputs/{datetime.now():%Y-%m-%d/%H-%M-%S-%f}").resolve()


def clear(folder: Path) -> None:
    """Remove an earlier run's results, result.json first."""
    for name in (records.RESULT, records.TERMS, *records.EXTRAS, records.UNLOGGED):
        (folder / name).unlink(missing_ok=True)


def new_record(
    config: Config,
    arguments: dict[str, Any],
    folder: Path,
    uri: str,
    kind: str = "estimate",
    swept: Sequence[str] = (),
    more_labels: Mapping[str, str | None] | None = None,
) -> Record:
    """A record of all that is known before the work. It clears the folder of earlier results."""
    clear(folder)
    inputs = records.keep_inputs(input_files(arguments), folder)
    write_config(config, inputs, folder)
    labels = labels_of(config, inputs, kind)
    reference, uncertainty = reference_of(config, labels["problem_id"])
    domain = domain_of(arguments["problem"])
    name = name_of(config, labels["problem_label"], swept)
    return {
        "format": FORMAT,
        "kind": kind,
        "name": f"{name} (plan)" if kind == "plan" else name,
        "run_id": None,
        **dict.fromkeys(NUMBERS),
        "outputs": {},
        "mesh": domain.mesh().describe() if domain else None,
        "reference": reference,
        "reference_uncertainty": uncertainty,
        "started": now(),
        # JSON has no infinity.
        "config": {
            k: str(v) if v in (float("inf"), -float("inf")) else v for k, v in config.items()
        },
        "inputs": inputs,
        "pictures": [],
        "warnings": [],
        "swept": swept,
        "labels": labels | {"record": uuid.uuid4().hex, **(more_labels or {})},
        "tracking": {"uri": redact(uri), "experiment": config["tracking.experiment"]},
    }


def write_config(config: Config, inputs: Inputs, folder: Path) -> None:
    """Save a resolved config that names the record's copies of its input files."""
    copies = {key: entries[0]["file"] for key, entries in inputs.items() if key in PATHS}
    # All keys are saved, so a preset of the user's own need not be at hand later.
    preset = {} if config["problem"] in options("problem") else {"problem": None}
    # As text, a list by axis cannot be taken for a sweep, nor the word "1e-3" in data for a number.
    as_text = {
        key: json.dumps(value)
        for key, value in config.items()
        if KEYS[key].kind in ("by_axis", "data") and isinstance(value, list | dict)
    }
    tree = {"format": FORMAT} | nest(config | copies | preset | as_text)
    text = yaml.safe_dump(tree, allow_unicode=True, sort_keys=False, width=100)
    (folder / CONFIG).write_text(text, encoding="utf-8")


def complete(
    record: Record,
    entries: Record,
    folder: Path,
    result: Result | None = None,
    problem: object = None,
) -> None:
    """Add the results to a record, and write it as one that no store has yet."""
    known = {name: record[name] for name in ("reference", "reference_uncertainty")}
    known["warnings"] = list(dict.fromkeys([*record["warnings"], *entries["warnings"]]))
    record |= records.jsonable(entries) | known | {"ended": now()}
    try:
        (folder / records.UNLOGGED).touch()
        records.write_result(record, folder)
        if result and result.fields:
            result.fields.write(folder / records.FIELDS)
        if result and result.samples is not None:
            records.write_samples(result.samples, folder)
        if result and result.sample_fields:
            result.sample_fields.write(folder / records.SAMPLE_FIELDS)
        if isinstance(problem, Problem):
            _write_modes(problem, record, folder / records.MODES)
        # Last, so that terms.csv marks a whole record.
        records.write_details(result.terms if result else (), folder)
    except OSError as error:
        raise MdfemError(
            f"{folder}: the record cannot be written: {explain(error).rstrip('.')}. The "
            f"estimate was {record['estimate']!r}, with error estimate {record['error_estimate']}."
        ) from error


def interrupted(record: Record, folder: Path, so_far: Result, cause: str) -> Record:
    """Write and return a copy of a record, with the result so far of a run that was stopped."""
    reason = f"It was stopped by {cause}, and this is its estimate so far."
    result, copy = replace(so_far, converged=False, reason=reason), record | {"interrupted": True}
    complete(copy, records.results_of(result, record["reference"]), folder, result)
    return copy


def _write_modes(problem: Problem, record: Record, path: Path) -> None:
    """Tabulate the modes of the leading variables, for a report to draw without the problem."""
    found = records.statistics_of(record).values()
    if variables := sorted({j for own in found for j in leading_variables(own)}):
        table = mode_table(problem, variables)
        rows = np.column_stack(list(table.values()))
        np.savetxt(path, rows, "%.12g", ",", header=",".join(table), comments="")
