"""Runs from Python that leave a record and an MLflow run, as those of the command do."""

import inspect
import os
import warnings
from typing import Any

from mdfem.api import estimate
from mdfem.errors import MdfemWarning
from mdfem.integrand.base import Integrand
from mdfem.problem.problem import Problem
from mdfem.result import Result
from mdfem.result.recorder import Recorder


def track(
    problem: Problem | Integrand,
    epsilon: float | None = None,
    *,
    name: str | None = None,
    uri: str | os.PathLike[str] | None = None,
    experiment: str | None = None,
    **keywords: Any,
) -> Result:
    """`estimate(problem, epsilon, **keywords)`, recorded below outputs/ and logged to MLflow.

    `name` labels the problem. `uri` and `experiment` are the keys `tracking.uri` and
    `tracking.experiment`, with the same defaults. A store that fails during the work raises an
    `MdfemWarning`, and the result is returned all the same.
    """
    # Importing these sets MLflow's environment variables, which `import mdfem` must not.
    from mdfem.config.described import config_of
    from mdfem.config.identity import holds_code
    from mdfem.config.objects import check_run_keys
    from mdfem.config.records import complete, interrupted, new_folder, new_record
    from mdfem.tracking.address import locate, redact
    from mdfem.tracking.record import CONFIG, results_of
    from mdfem.tracking.run import TrackedRun
    from mdfem.tracking.store import connect

    call = inspect.signature(estimate).bind(problem, epsilon, **keywords)
    call.apply_defaults()
    uri = locate(os.fspath(uri or ""))
    experiment = experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME") or None
    more = {"name": name, "tracking.uri": redact(uri), "tracking.experiment": experiment}
    check_run_keys(config := config_of(call.arguments, more))
    (folder := new_folder()).mkdir(parents=True)
    record = new_record(config, call.arguments, folder, uri)
    if holds_code(config):
        (folder / CONFIG).unlink()
    connect.cache_clear()  # A session may outlive a store.
    run = TrackedRun(uri, record, folder, _warn, interrupted, strict=True)
    if (progress := call.arguments["progress"]) is None or callable(progress):
        call.arguments["progress"] = Recorder(folder, run.report, progress)
    with run.running():
        result = estimate(*call.args, **call.kwargs)
        entries = results_of(result, record["reference"])
        complete(record, entries, folder, result, problem)
        if why_not_logged := run.log():
            _warn(why_not_logged)
    return result


def _warn(message: str) -> None:
    warnings.warn(message, MdfemWarning, stacklevel=3)
