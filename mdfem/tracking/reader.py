"""Runs out of a store: as data frames for the analysis, or one at a time."""

import re
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pandas as pd

from mdfem.errors import InputError
from mdfem.tracking.formats import check_format
from mdfem.tracking.names import unescape_key
from mdfem.tracking.record import FIELDS, MODES, NUMBERS, RESULT, TERMS, read_result
from mdfem.tracking.store import RECORDS, Store, guard

if TYPE_CHECKING:
    from mlflow.entities import Run

_LABELS = ("kind", "sweep", "code", "problem_id", "series_id", "problem_label", "reason")
_COLUMNS = ("run_id", "name", "experiment", "status", "start_time", *_LABELS, "problem", "method")


def read_runs(store: Store, experiments: Sequence[str] | None = None) -> pd.DataFrame:
    """A row for each estimate and plan, of any status, oldest first. None reads all experiments.

    The columns are the run's labels, its parameters as text under their config keys, and its
    metrics. `seed` and `epsilon` are numbers.
    """
    names = store.experiments()
    ids = list(names) if experiments is None else [store.experiment_id(n) for n in experiments]
    frame = pd.DataFrame([_row(run, names) for run in store.runs(ids, RECORDS)])
    frame = frame.reindex(columns=list(dict.fromkeys([*_COLUMNS, "seed", *NUMBERS, *frame])))
    frame["start_time"] = pd.to_datetime(frame["start_time"], unit="ms", utc=True)
    # The copy joins the columns again. With hundreds of them apart, pandas warns at each new one.
    return frame.astype(dict.fromkeys(NUMBERS, float)).copy()


def read_terms(store: Store, run_id: str) -> pd.DataFrame:
    """The table of a run's terms. `variables` is text, such as "1 3 7", or "" for the empty set."""
    with TemporaryDirectory() as folder:
        path = store.download(run_id, Path(folder), TERMS)
        return pd.read_csv(path, dtype={"variables": str}).fillna({"variables": ""})


def fetch_statistics(store: Store, run_id: str, folder: Path) -> Path:
    """Copy the files that hold a run's statistics into a new folder, and check its record."""
    folder.mkdir()
    with guard(store.uri):
        stored = {entry.path for entry in store.client.list_artifacts(run_id)}
    for name in {RESULT} | {FIELDS, MODES} & stored:
        store.download(run_id, folder, name)
    read_result(folder)
    return folder


def find_run(store: Store, reference: str) -> "Run":
    """The estimate or plan with this id, start of an id, or name."""
    query = RECORDS
    if re.fullmatch("[0-9a-f]{32}", reference):
        query += f" and attributes.run_id = '{reference}'"
    found = [
        run
        for run in store.runs(list(store.experiments()), query)
        if run.info.run_id.startswith(reference) or run.info.run_name == reference
    ]
    if len(found) != 1:
        count = f"{len(found)} runs" if found else "no such run, and there is no such folder"
        raise InputError(
            f"{reference}: {store.label} has {count}. Give a run's id, or its output folder."
        )
    return found[0]


def _row(run: "Run", experiments: dict[str, str]) -> dict[str, Any]:
    info, data = run.info, run.data
    check_format(data.tags.get("mdfem.format"), f"run {info.run_id}")
    return {
        **{unescape_key(key): text for key, text in data.params.items()},
        "seed": int(data.params.get("seed", 0)),
        **{unescape_key(key): value for key, value in data.metrics.items()},
        **{name: data.tags.get(f"mdfem.{name}") for name in _LABELS},
        "run_id": info.run_id,
        "name": info.run_name,
        "experiment": experiments[info.experiment_id],
        "status": info.status,
        "start_time": info.start_time,
    }
