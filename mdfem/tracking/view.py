"""A saved view of MLflow's UI. Its default cuts run names short, and shows none of our columns."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from mdfem.tracking.store import RECORDS, Store, TrackingError, guard

if TYPE_CHECKING:
    from mlflow.entities import RunData

_KEY = "mdfem"
_RUNS = 100
"""The view is made to suit so many of the latest runs."""
_NAME_COLUMN = "attributes.`Run Name`"
_NOT_SWEPT = ("epsilon", "rtol", "name", "resume", "tracking.uri", "tracking.experiment")


def save_view(store: Store, experiment: str | None) -> str:
    """The address, within the UI, of the runs of an experiment, or else of the one last used."""
    ids = [store.experiment_id(experiment)] if experiment else list(store.experiments())
    with guard(store.uri):
        runs = store.client.search_runs(ids, RECORDS, max_results=_RUNS)
    if not (runs or experiment):
        return ""
    experiment_id = runs[0].info.experiment_id if runs else ids[0]
    state = _state([run.data for run in runs if run.info.experiment_id == experiment_id])
    page = f"#/experiments/{experiment_id}/runs?workflowType=machine_learning"
    with suppress(TrackingError), guard(store.uri):  # A store that is read-only has no view.
        tag = f"mlflow.sharedViewState.{_KEY}"
        store.client.set_experiment_tag(experiment_id, tag, json.dumps(state))
        page += f"&viewStateShareKey={_KEY}"
    return page


def _state(runs: Sequence["RunData"]) -> dict[str, object]:
    widths = _columns(runs)
    return {
        # With a filter and any order but the default, the UI does not fold runs into their sweeps.
        "searchFilter": RECORDS,
        "orderByKey": "tags.`mlflow.runName`",
        "orderByAsc": True,
        "selectedColumns": list(widths),
        "columnOrder": [_NAME_COLUMN, *widths],
        "columnWidths": {_NAME_COLUMN: 280} | widths,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": _KEY, "name": "Answers and work", "display": True, "columns": 1}
        ],
        "compareRunCharts": list(_charts(runs)),
    }


def _columns(runs: Sequence["RunData"]) -> dict[str, int]:
    """The columns to show, with their widths.

    The UI prints all digits of a metric, so the window's edge would cut off its exponent. The
    answers are therefore tags, rounded to their errors, where the runs have them.
    """
    widths: dict[str, int] = {}
    for run in runs:
        for key, text in sorted(run.tags.items()):
            if key.partition(".")[0] == "answer" or key == "off_by":
                column, width = f"tags.`{key}`", 40 + 7 * max(len(text), len(key))
                widths[column] = max(width, widths.get(column, 0))
    if any("estimate" in run.metrics and "answer" not in run.tags for run in runs):
        widths |= {"metrics.`estimate`": 190, "metrics.`error_estimate`": 190}
    return widths | {"metrics.`converged`": 110, "metrics.`cost`": 190, "metrics.`seconds`": 190}


def _charts(runs: Sequence["RunData"]) -> Iterator[dict[str, object]]:
    """The answers against the key with the most values, and then work against precision."""
    values = {key: {run.params.get(key) for run in runs} for run in runs for key in run.params}
    swept = [key for key in values if len(values[key]) > 1 and key not in _NOT_SWEPT]
    if swept:
        key = max(swept, key=lambda key: len(values[key] - {None}))
        answers = {name for run in runs for name in run.metrics if name.endswith(".estimate")}
        yield from (_scatter(key, name, "PARAM") for name in ["estimate", *sorted(answers)])
    # The true error takes a reference value.
    error = max(
        ("log10_error", "log10_error_estimate"),
        key=lambda name: sum(name in run.metrics for run in runs),
    )
    yield _scatter(error, "log10_cost")
    yield _scatter("log10_epsilon", "log10_cost")
    yield _scatter(error, "log10_seconds")


def _scatter(x: str, y: str, kind: str = "METRIC") -> dict[str, object]:
    return {
        "uuid": f"{x}-{y}",
        "type": "SCATTER",
        "metricSectionId": _KEY,
        "xaxis": {"key": x, "type": kind},
        "yaxis": {"key": y, "type": "METRIC"},
        "runsCountToCompare": _RUNS,
    }
