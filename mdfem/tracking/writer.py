"""Records, sweeps and reports as MLflow runs."""

import json
import math
import re
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mdfem.display.colours import method_colour
from mdfem.display.digits import with_error
from mdfem.result.findings import quantity
from mdfem.tracking import liveness
from mdfem.tracking.formats import FORMAT
from mdfem.tracking.names import artifact_path, escape_keys
from mdfem.tracking.record import (
    NUMBERS,
    UNLOGGED,
    Record,
    files_of,
    jsonable,
    output_numbers,
    read_provenance,
    write_result,
)
from mdfem.tracking.store import Store, TrackingError, guard, probe

_MAX_TEXT = 5000
"""MLflow would cut a longer value silently. The record has it whole."""
_MAX_STEPS = 200
_LOGARITHMS = ("epsilon", "error", "error_estimate", "cost", "seconds")


def start_run(store: Store, record: Record, origin: Path | None = None) -> str:
    """A RUNNING run with the name, parameters and labels of a record that has no results yet."""
    tags = {f"mdfem.{name}": value for name, value in record["labels"].items()}
    tags["mlflow.parentRunId"] = record["labels"].get("sweep")
    tags["mlflow.runColor"] = method_colour(record["config"].get("method", ""))
    experiment = store.experiment_id(record["tracking"]["experiment"], True, origin)
    run_id = _create(store, experiment, record["kind"], record["name"], tags, record["started"])
    with suppress(TrackingError), guard(store.uri):  # `log_record` sends them again.
        store.client.log_batch(run_id, params=_params(record, store.uri))
    return run_id


def log_record(store: Store, record: Record, folder: Path) -> None:
    """Log a whole record. After a failure at any point, calling this again completes the run."""
    from mlflow.entities import Metric, RunTag

    if record["run_id"] is None:
        record["run_id"] = start_run(store, record)
    record["tracking"]["uri"] = store.label
    write_result(record, folder)
    run_id = record["run_id"]
    code = read_provenance(folder).get("code", {})
    words = {name: v for name, v in record["theory"].items() if isinstance(v, str)}
    tags = {
        "mlflow.source.git.commit": code.get("commit"),
        "mdfem.version": code.get("version"),
        "mdfem.reason": record["reason"],
        "mdfem.warnings": "\n".join(record["warnings"]) or None,
    } | {f"mdfem.{name}": word for name, word in words.items()}
    tags |= _rounded_answers(record)
    ended, metrics = record["ended"], _metrics(record)
    keys = escape_keys([*tags, *(key for key, _, _ in metrics)], store.uri)
    with guard(store.uri):
        store.client.log_batch(
            run_id,
            metrics=[Metric(keys[key], value, ended, step) for key, value, step in metrics],
            params=_params(record, store.uri),
            tags=[
                RunTag(keys[key], _text(value)) for key, value in tags.items() if value is not None
            ],
        )
        for file in files_of(record, folder):
            store.upload(run_id, folder / file, artifact_path(file, folder))
        store.client.set_terminated(run_id, _status(record), ended)
    (folder / UNLOGGED).unlink(missing_ok=True)


def log_progress(store: Store, record: Record, entries: Record, when: int) -> None:
    """Log the numbers of a run that is still at work, at the step of its latest round."""
    from mlflow.entities import Metric

    so_far = record | entries | {"reference": record["reference"]}
    metrics = _metrics(jsonable(so_far) | {"history": []})
    keys, step = escape_keys([key for key, _, _ in metrics], store.uri), len(so_far["history"]) - 1
    probe(store.uri)
    with guard(store.uri):
        logged = [Metric(keys[key], value, when, max(step, 0)) for key, value, _ in metrics]
        store.client.log_batch(record["run_id"], metrics=logged)


def _status(record: Record) -> str:
    return "KILLED" if record.get("interrupted") else "FINISHED"


def log_later(store: Store, record: Record, folder: Path) -> bool:
    """Log a record from disk, into the run that was started for it if the store has that.

    False if the store had all of it already.
    """
    experiment = store.experiment_id(record["tracking"]["experiment"], create=True)
    runs = store.runs([experiment], f"tags.`mdfem.record` = '{record['labels']['record']}'")
    record["run_id"] = runs[0].info.run_id if runs else None
    if runs and runs[0].info.status == "FINISHED":
        (folder / UNLOGGED).unlink(missing_ok=True)
        return False
    sweep = str(record["labels"].get("sweep"))
    query = f"attributes.run_id = '{sweep}'"
    if not (re.fullmatch("[0-9a-f]{32}", sweep) and store.runs([experiment], query)):
        record["labels"].pop("sweep", None)  # Its parent is in another store.
    log_record(store, record, folder)
    return True


def end_run(store: Store, run_id: str, status: str, reason: str | None = None) -> None:
    """Set a status if the store lets us. Otherwise the run is found dead later.

    A FINISHED run stays so: a signal may have come while its whole record was being logged.
    """
    with suppress(TrackingError), guard(store.uri):
        if store.client.get_run(run_id).info.status == "FINISHED":
            return
        store.client.set_terminated(run_id, status)
        if reason:
            store.client.set_tag(run_id, "mdfem.reason", _text(reason))


def start_sweep(store: Store, experiment: str, name: str, identity: str, resume: bool) -> str:
    """The parent of a sweep's runs. A sweep that resumes takes up its earlier parent."""
    experiment_id = store.experiment_id(experiment, create=True)
    earlier = resume and store.runs([experiment_id], f"tags.`mdfem.identity` = '{identity}'")
    if not earlier:
        return _create(store, experiment_id, "sweep", name, {"mdfem.identity": identity})
    run_id = earlier[-1].info.run_id
    with guard(store.uri):
        store.client.set_tag(run_id, liveness.TAG, liveness.this_process())
        store.client.update_run(run_id, status="RUNNING")
    return run_id


def log_report(store: Store, experiment: str, folder: Path, run_ids: Sequence[str]) -> str:
    """A run that holds the files of a report, and the ids of the runs that it was made from."""
    run_id = _create(store, store.experiment_id(experiment, create=True), "report", "report", {})
    with guard(store.uri):
        store.client.log_artifacts(run_id, str(folder))
        store.client.log_text(run_id, "".join(f"{id_}\n" for id_ in run_ids), "run_ids.txt")
        store.client.set_terminated(run_id)
    return run_id


def now() -> int:
    """In milliseconds, as MLflow keeps time."""
    return time.time_ns() // 1_000_000


def _create(
    store: Store,
    experiment_id: str,
    kind: str,
    name: str,
    tags: Mapping[str, Any],
    started: int | None = None,
) -> str:
    common = {
        "mdfem.format": FORMAT,
        "mdfem.kind": kind,
        "mlflow.source.name": "mdfem",
        liveness.TAG: liveness.this_process(),
    }
    texts = {key: _text(value) for key, value in (common | dict(tags)).items() if value is not None}
    with guard(store.uri):
        return store.client.create_run(experiment_id, started, texts, name[:250]).info.run_id


def _rounded_answers(record: Record) -> dict[str, str]:
    """For people to read in the UI, which would print a metric with all its digits."""
    answers = {"answer": record} | {
        f"answer.{name}": one for name, one in record["outputs"].items()
    }
    tags = {
        key: quantity(with_error(one["estimate"], one.get("error_estimate")), one.get("unit"))
        for key, one in answers.items()
        if one.get("estimate") is not None
    }
    return tags if record["error"] is None else tags | {"off_by": f"{record['error']:.1e}"}


def _params(record: Record, uri: str) -> list[Any]:
    from mlflow.entities import Param

    config = {key: value for key, value in record["config"].items() if value is not None}
    return [Param(spelt, _text(config[key])) for key, spelt in escape_keys(config, uri).items()]


def _metrics(record: Record) -> list[tuple[str, float, int]]:
    """Name, value and step. The final values take the last step, which MLflow's tables show."""
    history = record["history"]
    stride = len(history) // _MAX_STEPS + 1
    rows = [(index, _with_parts(step)) for index, step in enumerate(history)][:-1:stride]
    for _, row in rows:
        if record["reference"] is not None and row["estimate"] is not None:
            row["error"] = abs(row["estimate"] - record["reference"])
    final = record["theory"] | _with_parts(record) | {name: record[name] for name in NUMBERS}
    final |= output_numbers(record)
    # The UI's scatter plots have no logarithmic axes.
    final |= {f"log10_{name}": math.log10(final[name]) for name in _LOGARITHMS if final[name]}
    return [
        (name, float(value), step)
        for step, row in [*rows, (max(len(history) - 1, 0), final)]
        for name, value in row.items()
        if _is_metric(value) and _is_metric(final.get(name))
    ]


def _with_parts(state: Record) -> Record:
    """The numbers of a record, or of a step of its history, with a key for each error part."""
    parts = state["error_parts"] or {}
    row = {name: state[name] for name in NUMBERS if name in state}
    if parts and None not in parts.values():
        row["error_estimate"] = sum(parts.values())
    return row | {f"error_{name}": value for name, value in parts.items()}


def _is_metric(value: Any) -> bool:
    """MLflow refuses None, and would store an infinity as a finite number."""
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _MAX_TEXT else f"{text[:_MAX_TEXT]}… (cut; see result.json)"
