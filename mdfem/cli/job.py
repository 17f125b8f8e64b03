"""One job: from a config to a result, its record on disk, and its MLflow run."""

import dataclasses
import shlex
import shutil
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import mdfem
from mdfem.cli import signals
from mdfem.cli.exits import Outcome, complain, explain
from mdfem.config.identity import labels_of, name_of, reference_of
from mdfem.config.objects import arguments_of, input_files
from mdfem.config.presets import as_recorded
from mdfem.config.saved import write_config
from mdfem.config.schema import Config
from mdfem.errors import InputError, MdfemError, MdfemWarning
from mdfem.result import Term
from mdfem.tracking import record as records
from mdfem.tracking.address import locate, redact
from mdfem.tracking.record import NUMBERS, Record
from mdfem.tracking.store import Store, TrackingError, open_store
from mdfem.tracking.writer import end_run, log_record, now, start_run

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


@dataclass(frozen=True)
class Context:
    """What a job is told besides its config. Launchers pickle it."""

    origin: Path
    """The folder where the command was typed."""
    kind: str = "estimate"
    in_sweep: bool = False
    swept: tuple[str, ...] = ()
    labels: Mapping[str, str | None] = field(default_factory=dict)
    """Further tags for the run, such as the id of its sweep."""


@cache
def connect(uri: str) -> Store:
    """One client for all the jobs of a process."""
    return open_store(uri, create=True)


def perform(config: Config, folder: Path, context: Context) -> Outcome:
    """Nothing reaches the store until the input has been checked, or before it is on disk."""
    arguments, cautions, seconds = _checked(config, context.origin, context.kind)
    config = as_recorded(config)
    uri = locate(config["tracking.uri"], context.origin)
    record = _new_record(config, arguments, folder, context, uri) | {"warnings": cautions}
    store = None
    try:
        try:
            store = connect(uri)
            if context.in_sweep and config["resume"] and (done := _resume(store, record, folder)):
                return Outcome(folder, done, skipped=True)
            record["run_id"] = start_run(store, record)
        except (TrackingError, InputError) as error:
            if isinstance(error, InputError) and not context.in_sweep:
                raise
            signals.check()
            complain(f"{error} Computing all the same.", "warning")
        if context.in_sweep and context.kind == "estimate":
            _warm_up(arguments["problem"])
        if context.kind == "estimate":  # Building the problem counts; opening the store does not.
            arguments["started"] = time.perf_counter() - seconds
        _compute(record, arguments, config, folder)
        return Outcome(folder, record, _log(uri, record, folder))
    except BaseException as error:
        if store is not None and record["run_id"] is not None:
            _end(store, str(record["run_id"]), error)
        raise


def plan_only(config: Config, origin: Path) -> Record:
    """A plan's entries, with nothing written or logged."""
    arguments, cautions, _ = _checked(config, origin, "plan")
    entries = _plan(arguments)
    return entries | {"kind": "plan", "warnings": cautions + entries["warnings"]}


def _new_record(
    config: Config, arguments: dict[str, Any], folder: Path, context: Context, uri: str
) -> Record:
    """All that is known before the work. What an earlier run left in the folder goes."""
    for name in (records.RESULT, records.UNLOGGED, records.DIFF):
        (folder / name).unlink(missing_ok=True)
    inputs = records.keep_inputs(input_files(arguments), folder)
    write_config(config, inputs, folder)
    labels = labels_of(config, inputs, context.kind)
    reference, uncertainty = reference_of(config, labels["problem_id"])
    domain = getattr(arguments["problem"], "domain", None)
    name = name_of(config, labels["problem_label"], context.swept)
    return {
        "format": records.FORMAT,
        "kind": context.kind,
        "name": f"{name} (plan)" if context.kind == "plan" else name,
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
        "swept": context.swept,
        "labels": labels | {"record": uuid.uuid4().hex, **context.labels},
        "tracking": {"uri": redact(uri), "experiment": config["tracking.experiment"]},
    }


def _resume(store: Store, record: Record, folder: Path) -> Record | None:
    """Fetch the record of a finished run with the same config, inputs and code."""
    experiment = store.experiment_id(record["tracking"]["experiment"], create=True)
    query = f"tags.`mdfem.identity` = '{record['labels']['identity']}'"
    for run in reversed(store.runs([experiment], f"{query} and attributes.status = 'FINISHED'")):
        if run.data.metrics.get("converged", 1):
            with suppress(MdfemError):  # With its artifacts gone, a run has to be done again.
                store.download(run.info.run_id, folder)
                return records.read_result(folder)
    return None


def _warm_up(problem: Any) -> None:
    """Load the solvers, so that the seconds of a sweep's first job compare with the others'."""
    if isinstance(problem, mdfem.Problem):
        _load_solvers(min(problem.domain.dim, 2), problem.field.law)


@cache
def _load_solvers(dim: int, law: Any) -> None:
    domain = mdfem.Interval() if dim == 1 else mdfem.Square()
    with _quiet():
        mdfem.estimate(mdfem.Problem(domain, mdfem.SineField(0.5, 4, law=law)), 3e-5)


def _compute(record: Record, arguments: dict[str, Any], config: Config, folder: Path) -> None:
    terms: Sequence[Term] = ()
    if record["kind"] == "plan":
        entries = _plan(arguments)
    else:
        with _progress(record["name"]) as progress, _quiet():
            result = mdfem.estimate(**arguments, progress=progress)
        entries, terms = records.results_of(result, record["reference"]), result.terms
    known = {name: record[name] for name in ("reference", "reference_uncertainty")}
    known["warnings"] = list(dict.fromkeys([*record["warnings"], *entries["warnings"]]))
    record |= records.jsonable(entries) | known | {"ended": now()}
    try:
        (folder / records.UNLOGGED).touch()
        records.write_result(record, folder)
        records.write_details(terms, folder)
    except OSError as error:
        raise MdfemError(
            f"{folder}: the record cannot be written: {explain(error).rstrip('.')}. The "
            f"estimate was {record['estimate']!r}, with error estimate {record['error_estimate']}."
        ) from error
    if config["pictures"] and record["kind"] == "estimate":
        drawn = _draw(arguments, terms, folder / records.PICTURES)
        record["pictures"] = [path.relative_to(folder).as_posix() for path in drawn]


def _plan(arguments: dict[str, Any]) -> Record:
    with _quiet():
        plan = dataclasses.asdict(mdfem.plan(**arguments))
    sizes = [row["size"] for row in plan["cardinalities"]]
    return records.jsonable(
        {name: plan.pop(name, None) for name in NUMBERS}
        | {name: plan.pop(name) for name in ("theory", "warnings")}
        | {"largest_cardinality": max(sizes, default=None), "reason": None, "error_parts": None}
        | {"history": [], "plan": plan}
    )


def _draw(arguments: dict[str, Any], terms: Sequence[Term], folder: Path) -> list[Path]:
    """Pictures are an extra, so their failure must not keep a result from the store."""
    from mdfem.analysis.pictures import draw_pictures

    try:
        picture = None
        if isinstance(arguments["problem"], mdfem.Problem):
            from mdfem.fem.integrand import PdeIntegrand

            integrand = PdeIntegrand(arguments["problem"], arguments["order"])
            picture = integrand.picture(arguments["seed"])
        return draw_pictures(picture, terms, folder)
    except Exception as error:
        signals.check()
        complain(f"pictures=true: they could not be drawn ({error!r}).", "warning")
        return []


def _log(uri: str, record: Record, folder: Path) -> str | None:
    """None, or else why the record is stranded and how to log it."""
    try:
        log_record(connect(uri), record, folder)
    except (MdfemError, OSError) as error:
        signals.check()
        return (
            f"{error} The result is safe on disk; log it later with: "
            f"mdfem log {shlex.quote(str(folder))}"
        )
    return None


def _end(store: Store, run_id: str, error: BaseException) -> None:
    try:
        signals.check()
    except signals.Stopped as stop:
        error = stop
    if isinstance(error, Exception):
        end_run(store, run_id, "FAILED", str(error) or repr(error))
    else:
        end_run(store, run_id, "KILLED")


def _quiet() -> warnings.catch_warnings:
    """The summary repeats every warning of a result."""
    return warnings.catch_warnings(action="ignore", category=MdfemWarning)


def _checked(config: Config, origin: Path, kind: str) -> tuple[dict[str, Any], list[str], float]:
    """The arguments for a config, the warnings that reading its files gave, and the seconds."""
    import mdfem.public  # noqa: F401  Loading the library is no part of a run.

    started = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always", category=MdfemWarning) as caught:
        arguments = arguments_of(config, origin, kind)
    cautions = [str(w.message) for w in caught if w.category is MdfemWarning]
    return arguments, cautions, time.perf_counter() - started


@contextmanager
def _progress(name: str) -> Iterator[Any]:
    """A bar that shows on a terminal, once the work has taken a second."""
    from tqdm import tqdm

    options = {"desc": name[:50], "bar_format": _BAR, "delay": 1.0, "miniters": 0}
    # A terminal that reports no size, as in some containers, would get no bar from tqdm itself.
    columns, lines = shutil.get_terminal_size()
    options |= {"ncols": columns - 1, "nrows": lines}
    with tqdm(total=1.0, leave=False, disable=None, **options) as bar:

        def advance(fraction: float) -> None:
            signals.check()
            bar.update(max(0.0, min(fraction, 0.999) - bar.n))

        yield advance
