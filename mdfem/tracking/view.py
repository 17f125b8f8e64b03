"""A saved view of MLflow's UI. Its default cuts run names short, and shows none of our columns."""

import json
from contextlib import suppress

from mdfem.tracking.store import RECORDS, Store, TrackingError, guard

_KEY = "mdfem"
_NAME_COLUMN = "attributes.`Run Name`"
_COLUMNS = [
    f"metrics.`{name}`"
    for name in ("estimate", "error", "error_estimate", "cost", "seconds", "converged", "epsilon")
]
_CHARTS = (
    ("log10_error", "log10_cost"),
    ("log10_epsilon", "log10_cost"),
    ("log10_error", "log10_seconds"),
)


def save_view(store: Store, experiment: str | None) -> str:
    """The address, within the UI, of the runs of an experiment, or else of the one last used."""
    if experiment:
        experiment_id = store.experiment_id(experiment)
    else:
        with guard(store.uri):
            latest = store.client.search_runs(list(store.experiments()), RECORDS, max_results=1)
        if not latest:
            return ""
        experiment_id = latest[0].info.experiment_id
    state = {
        # With a filter and any order but the default, the UI does not fold runs into their sweeps.
        "searchFilter": RECORDS,
        "orderByKey": "tags.`mlflow.runName`",
        "orderByAsc": True,
        "selectedColumns": _COLUMNS,
        "columnOrder": [_NAME_COLUMN, *_COLUMNS],
        # A narrower column would cut the exponent off a small number.
        "columnWidths": {_NAME_COLUMN: 340} | dict.fromkeys(_COLUMNS[:3], 185),
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [{"uuid": _KEY, "name": "Work and precision", "display": True}],
        "compareRunCharts": [_scatter(x, y) for x, y in _CHARTS],
    }
    page = f"#/experiments/{experiment_id}/runs?workflowType=machine_learning"
    with suppress(TrackingError), guard(store.uri):  # A store that is read-only has no view.
        tag = f"mlflow.sharedViewState.{_KEY}"
        store.client.set_experiment_tag(experiment_id, tag, json.dumps(state))
        page += f"&viewStateShareKey={_KEY}"
    return page


def _scatter(x: str, y: str) -> dict[str, object]:
    return {
        "uuid": f"{x}-{y}",
        "type": "SCATTER",
        "metricSectionId": _KEY,
        "xaxis": {"key": x, "type": "METRIC"},
        "yaxis": {"key": y, "type": "METRIC"},
        "runsCountToCompare": 100,
    }
