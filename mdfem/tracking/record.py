"""The record of a run: a folder that is complete without any store.

- result.json: results, config, fingerprints and the hashes of the inputs
- resolved_config.yaml: the config again, in a form that the command takes
- provenance.json: code, libraries and platform; code.diff if the checkout had changes
- terms.csv: a row for each term
- fields.vtu: the mean and standard deviation of u, if they were asked for
- modes.csv: on a grid, the modes of the variables with the largest Sobol' indices
- samples.csv and samples.vtu: rows of inputs and outputs, and realisations of a and u
- inputs/ and pictures/
"""

import csv
import dataclasses
import json
import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TextIO

from mdfem.errors import InputError
from mdfem.result import Result, Term
from mdfem.support.text import read_text
from mdfem.tracking.formats import FORMAT, check_format, upgraded
from mdfem.tracking.provenance import file_hash, provenance, uncommitted_diff

RESULT, CONFIG, PROVENANCE = "result.json", "resolved_config.yaml", "provenance.json"
TERMS, DIFF, INPUTS, PICTURES = "terms.csv", "code.diff", "inputs", "pictures"
FIELDS, MODES = "fields.vtu", "modes.csv"
SAMPLES, SAMPLE_FIELDS = "samples.csv", "samples.vtu"
EXTRAS = (DIFF, FIELDS, MODES, SAMPLES, SAMPLE_FIELDS)
"""The files that only some records have."""
UNLOGGED = "UNLOGGED"
"""An empty file that stands in a folder until the store has all of its record."""

NUMBERS = (
    *("estimate", "error", "error_estimate", "cost", "solves", "seconds", "active_set_size"),
    *("converged", "epsilon", "standard_error", "reference", "reference_uncertainty"),
    *("largest_cardinality", "largest_variable", "sampled_estimate", "sampled_cost"),
    *("check_cost", "unseen_probability", "failed_share"),
)
_TERM_FIELDS = ("value", "points", "level", "width", "cost", "error_estimate", "bound")
_SECTIONS = ("config", "labels", "inputs", "tracking", "theory", "outputs")
_ENTRIES = (
    *("kind", "name", "run_id", "started", "ended"),
    *("reason", "warnings", "error_parts", "history", "pictures", "swept"),
)
_ARGUMENTS = {"quantiles": "levels", "above": "thresholds"}
_INDICES = {"first", "total", "first_error", "total_error"}
_MAX_BYTES = 100_000_000

Record = dict[str, Any]
Inputs = dict[str, list[dict[str, str]]]
"""By config key, the files read for it: each one's `file` within the record, and `sha256`."""


def results_of(result: Result, reference: float | None) -> Record:
    """The entries of result.json that come from an estimator."""
    entries = {name: getattr(result, name, None) for name in NUMBERS}
    if result.terms and result.active_set_size is not None and not result.sampled_estimate:
        entries["largest_cardinality"] = max(len(term.variables) for term in result.terms)
        entries["largest_variable"] = max(max(term.variables, default=0) for term in result.terms)
    outputs = {name: _present(dataclasses.asdict(own)) for name, own in result.outputs.items()}
    if result.statistics is not None:
        entries["statistics"] = _present(dataclasses.asdict(result.statistics))
    entries |= _present({"unit": result.unit, "label": result.label})
    if result.failed_inputs:
        entries["failed_inputs"] = result.failed_inputs
    return entries | {
        "error": None if reference is None else abs(result.estimate - reference),
        "reason": result.reason,
        "warnings": result.warnings,
        "error_parts": result.error_parts and dataclasses.asdict(result.error_parts),
        "outputs": outputs,
        "balance": result.balance and dataclasses.asdict(result.balance),
        "theory": result.theory,
        "history": [dataclasses.asdict(step) for step in result.history],
    }


def _present(entries: Record) -> Record:
    """Without the entries that are None, at any depth."""
    kept = {name: entry for name, entry in entries.items() if entry is not None}
    return {name: _present(e) if isinstance(e, dict) else e for name, e in kept.items()}


def statistics_of(record: Record) -> dict[str, Record]:
    """The statistics of each output that has any. The main output's name is empty."""
    answers = {"": record, **record["outputs"]}
    return {name: own["statistics"] for name, own in answers.items() if own.get("statistics")}


def output_numbers(record: Record) -> dict[str, Any]:
    """The statistics, further outputs and balance, under keys such as `outputs.NAME.estimate`."""
    numbers = dict(_statistics(record, "statistics"))
    if balance := record.get("balance"):
        numbers["balance.source"] = balance.get("source")
        numbers |= {f"balance.inflow.{name}": x for name, x in balance["inflow"].items()}
    for name, output in record["outputs"].items():
        keys = ("estimate", "error_estimate", "epsilon")
        numbers |= {f"outputs.{name}.{key}": output.get(key) for key in keys}
        numbers |= _statistics(output, f"outputs.{name}.statistics")
    return numbers


def _statistics(answer: Record, prefix: str) -> Iterator[tuple[str, Any]]:
    """An entry of a list is named by its variable, level or threshold: `quantiles.0.95`.

    Those by name have their place in the record: `sobol_by_name.NAME.total`.
    """
    found = answer.get("statistics") or {}
    for key, entry in found.items():
        if key in ("rtol", "density", *_ARGUMENTS.values()):
            continue
        if key == "sobol_by_name":
            for name, indices in entry.items():
                yield from ((f"{prefix}.{key}.{name}.{k}", x) for k, x in indices.items())
            continue
        if not isinstance(entry, list | tuple):
            yield f"{prefix}.{key}", entry
            continue
        names = found.get(_ARGUMENTS.get(key.removesuffix("_error")), count(1))
        for name, number in zip(names, entry, strict=False):
            yield f"{prefix}.{key}.{str(name).replace('+', '')}", number


def keep_inputs(files: Mapping[str, Sequence[Path]], folder: Path) -> Inputs:
    """Copy input files into a record, where the first of each key still finds the others."""
    inputs: Inputs = {}
    for key, paths in files.items():
        home = paths[0].parent
        seen = (path if path.is_relative_to(home) else home / path.name for path in paths)
        places = [Path(os.path.normpath(path.absolute())) for path in seen]
        top = os.path.commonpath([place.parent for place in places])
        for path, place in zip(paths, places, strict=True):
            copy = folder / INPUTS / key.partition(".")[0] / place.relative_to(top)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if not (copy.exists() and copy.samefile(path)):
                shutil.copyfile(path, copy)
            entry = {"file": copy.relative_to(folder).as_posix(), "sha256": file_hash(copy)}
            inputs.setdefault(key, []).append(entry)
    return inputs


def kept_inputs(record: Record, folder: Path) -> dict[str, Path]:
    """The main copy for each config key, once all copies are known to be whole."""
    for key, entries in record["inputs"].items():
        for entry in entries:
            copy = (folder / entry["file"]).resolve()
            inside = copy.is_relative_to(folder.resolve() / INPUTS)
            if not (inside and copy.is_file() and file_hash(copy) == entry["sha256"]):
                raise InputError(
                    f"{key}: the record's copy {entry['file']} is missing or was changed. "
                    "Restore it, or name the run by its id to use the store's copy."
                )
    return {key: folder / entries[0]["file"] for key, entries in record["inputs"].items()}


def files_of(record: Record, folder: Path) -> list[Path]:
    """The record's own files, relative to a folder that may hold others too."""
    inputs = [entry["file"] for entries in record["inputs"].values() for entry in entries]
    names = [RESULT, CONFIG, PROVENANCE, TERMS, *EXTRAS, *inputs, *record["pictures"]]
    return [
        Path(name)
        for name in names
        if (folder / name).is_file() and (folder / name).resolve().is_relative_to(folder.resolve())
    ]


def write_result(record: Record, folder: Path) -> None:
    _write_json(record, folder / RESULT)


def write_details(terms: Iterable[Term], folder: Path) -> None:
    """Write the provenance and the table of terms."""
    _write_json({"format": FORMAT} | provenance(), folder / PROVENANCE)
    if diff := uncommitted_diff():
        (folder / DIFF).write_bytes(diff)
    with _atomically(folder / TERMS) as file:
        table = csv.writer(file)
        table.writerow(["variables", "cardinality", *_TERM_FIELDS])
        for term in terms:
            variables = " ".join(map(str, term.variables))
            fields = (getattr(term, name) for name in _TERM_FIELDS)
            table.writerow([variables, len(term.variables), *fields])


def write_samples(table: Any, folder: Path) -> None:
    """A name begins with a letter, a digit or _, so no spreadsheet takes it for a formula."""
    with _atomically(folder / SAMPLES) as file:
        table.to_csv(file, index=False, lineterminator="\n")


def read_result(folder: Path) -> Record:
    record = upgraded(_read_json(folder / RESULT))
    record.setdefault("failed_share", None)  # Format 3 began without it.
    balance = record.get("balance") or {"inflow": {}}
    whole = (
        all(isinstance(record.get(name), dict) for name in _SECTIONS)
        and all(name in record for name in (*NUMBERS, *_ENTRIES))
        and all(isinstance(record["tracking"].get(name), str) for name in ("uri", "experiment"))
        and all(isinstance(record[name], Real | None) for name in NUMBERS)
        and all(isinstance(output, dict) for output in record["outputs"].values())
        and all(map(_is_answer, (record, *record["outputs"].values())))
        and isinstance(balance, dict)
        and isinstance(balance.get("inflow"), dict)
        and all(isinstance(number, Real | None) for number in output_numbers(record).values())
        # Labels go into search filters.
        and re.fullmatch("[0-9a-f]+", str(record["labels"].get("record")))
        and all(
            isinstance(entries, list) and entries and all(map(_is_input, entries))
            for entries in record["inputs"].values()
        )
    )
    if not whole:
        raise InputError(f"{folder / RESULT}: entries are missing or damaged. Use another copy.")
    return record


def read_provenance(folder: Path) -> dict[str, Any]:
    """Empty if the file is missing, since a result.json on its own is still a record."""
    return _read_json(folder / PROVENANCE) if (folder / PROVENANCE).exists() else {}


def _is_answer(answer: Record) -> bool:
    found = answer.get("statistics", {})
    named = found.get("sobol_by_name", {}) if isinstance(found, dict) else None
    return (
        isinstance(named, dict)
        and all(isinstance(own, dict) and own.keys() >= _INDICES for own in named.values())
        and all(isinstance(answer.get(key), str | None) for key in ("unit", "label"))
    )


def _is_input(entry: Any) -> bool:
    return isinstance(entry, dict) and all(
        isinstance(entry.get(k), str) for k in ("file", "sha256")
    )


def _read_json(path: Path) -> dict[str, Any]:
    text = read_text(path, "record", _MAX_BYTES)
    try:
        content = json.loads(text)
        version = content["format"]
    except (ValueError, RecursionError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: this is not a record of mdfem's, or it is damaged ({error}). "
            "Use another copy."
        ) from None
    check_format(version, str(path))
    return content


def _write_json(content: Mapping[str, Any], path: Path) -> None:
    with _atomically(path) as file:
        file.write(json.dumps(jsonable(content), indent=2, allow_nan=False) + "\n")


@contextmanager
def _atomically(path: Path) -> Iterator[TextIO]:
    """Write through a rename, so that a kill leaves the file whole or absent."""
    draft = path.with_name(f"{path.name}.part")
    with draft.open("w", newline="", encoding="utf-8") as file:
        yield file
    draft.replace(path)


def jsonable(value: Any) -> Any:
    """In Python's own types, with None for a number that is not finite."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(entry) for entry in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, Integral):
        return float(value) if math.isfinite(value) else None
    return value
