"""Runs out of a store, as data frames and files for the analysis."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pandas as pd

from mdfem.tracking.formats import check_format
from mdfem.tracking.names import unescape_key
from mdfem.tracking.record import FIELDS, MODES, NUMBERS, RESULT, TERMS, read_result
from mdfem.tracking.store import Store, guard

if TYPE_CHECKING:
    from mlflow.entities import Run

_LABELS = ("kind", "sweep", "code", "problem_id", "series_id", "problem_label", "reason")
_COLUMNS = ("run_id", "name", "experiment", "status", "start_time", *_LABELS, "problem", "method")


def read_runs(store: Store, experiments: Sequence[str] | None = None) -> pd.DataFrame:
    """A row for each estimate and plan, of any status, oldest first. None reads all experiments.

    The columns are the run's labels, its parameters as text under their config keys, and its
    metrics. `seed` and `epsilon` are numbers.
    """
    frame = pd.DataFrame([_row(run, experiment) for run, experiment in store.records(experiments)])
    frame = frame.reindex(columns=list(dict.fromkeys([*_COLUMNS, "seed", *NUMBERS, *frame])))
    frame["start_time"] = pd.to_datetime(frame["start_time"], unit="ms", utc=True)
    # The copy joins the columns again. With hundreds of them apart, pandas warns at each new one.
    return frame.astype(dict.fromkeys(NUMBERS, float)).copy()


def read_terms(store: Store, run_id: str) -> pd.DataFrame:
    """The table of a run's terms. `variables` is text, such as "1 3 7", or "" for the empty set."""
    with TemporaryDirectory() as folder:
        path = store.download(run_id, Path(folder), TERMS)
        return pd.read_csv(path, dtype={"variables": str}).fillna({"variables": ""})


def fetch_statistics(store: Store, downloads: Path, run_id: str) -> Path:
    """A new folder below `downloads` with the files that hold a run's statistics, checked."""
    (folder := downloads / run_id).mkdir()
    with guard(store.uri):
        stored = {entry.path for entry in store.client.list_artifacts(run_id)}
    for name in {RESULT} | {FIELDS, MODES} & stored:
        store.download(run_id, folder, name)
    read_result(folder)
    return folder


def _row(run: "Run", experiment: str) -> dict[str, Any]:
    info, data = run.info, run.data
    check_format(data.tags.get("mdfem.format"), f"run {info.run_id}")
    return {
        **{unescape_key(key): text for key, text in data.params.items()},
        "seed": int(data.params.get("seed", 0)),
        **{unescape_key(key): value for key, value in data.metrics.items()},
        **{name: data.tags.get(f"mdfem.{name}") for name in _LABELS},
        "run_id": info.run_id,
        "name": info.run_name,
        "experiment": experiment,
        "status": info.status,
        "start_time": info.start_time,
    }
