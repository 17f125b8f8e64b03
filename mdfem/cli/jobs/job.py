"""One job: from a config to a result, its record on disk, and its MLflow run."""

import dataclasses
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import mdfem.public  # Here, since loading the library is no part of a run's time.
from mdfem.api import PLANNED_METHODS, integrand_of
from mdfem.cli import signals
from mdfem.cli.exits import Outcome, warn
from mdfem.cli.jobs.resume import EarlierRunSearch
from mdfem.config.identity import labels_of
from mdfem.config.objects import arguments_of, input_files
from mdfem.config.presets import as_recorded
from mdfem.config.records import complete, interrupted, new_record
from mdfem.config.schema import Config
from mdfem.errors import BudgetError, MdfemWarning
from mdfem.fem.integrand import OnLadder
from mdfem.fem.picture import picture_of
from mdfem.result import Term
from mdfem.result.recorder import EVALUATIONS, Recorder
from mdfem.support.deadline import head_start
from mdfem.support.memory import release_freed_memory
from mdfem.tracking import record as records
from mdfem.tracking.address import locate
from mdfem.tracking.provenance import file_hash
from mdfem.tracking.record import NUMBERS, Record
from mdfem.tracking.run import TrackedRun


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
    index: Path | None = None
    """In a sweep, the list of the records on disk that `resume.index_records` has made."""
    typed: frozenset[str] = frozenset()
    """The keys that stood on the command line. Only these can name code."""


def perform(config: Config, folder: Path, context: Context) -> Outcome:
    """Check the input, compute, write the record into `folder`, and only then log the result.

    A job of a sweep first looks for an earlier run that answers it.
    """
    arguments, cautions, seconds = _checked(config, context)
    config = as_recorded(config)
    uri = locate(config["tracking.uri"], context.origin)
    if context.index and config["resume"]:
        files = input_files(arguments).items()
        inputs = {key: [{"sha256": file_hash(path)} for path in paths] for key, paths in files}
        search = EarlierRunSearch(
            labels_of(config, inputs, context.kind), config, context.swept, uri, folder
        )
        if done := search.in_store() or search.on_disk(context.index, context.labels.get("sweep")):
            return done
    record = new_record(config, arguments, folder, uri, context.kind, context.swept, context.labels)
    record["warnings"] = cautions
    run = TrackedRun(uri, record, folder, _warn, interrupted, not context.in_sweep, context.origin)
    with _naming_what_is_kept(folder), run.running():
        try:
            if context.kind == "estimate" and context.in_sweep:
                _warm_up(arguments["problem"])
            with head_start(seconds):  # Building the problem counts; opening the store does not.
                _compute(record, arguments, config, folder, run)
            return Outcome(folder, record, run.log())
        finally:
            signals.check()


@contextmanager
def _naming_what_is_kept(folder: Path) -> Iterator[None]:
    """Tell someone at a terminal who has stopped a run where its work is."""
    try:
        yield
    except KeyboardInterrupt:
        kept = [name for name in (records.RESULT, EVALUATIONS) if (folder / name).exists()]
        if kept and sys.stderr.isatty():
            with suppress(OSError):  # After SIGHUP the terminal may be gone.
                warn(f"The work so far is in {folder}: {', '.join(kept)}.")
        raise


def plan_only(config: Config, context: Context) -> Record:
    """A plan's entries, with nothing written or logged."""
    arguments, cautions, _ = _checked(config, context)
    entries = _plan(arguments)
    return entries | {"kind": "plan", "warnings": cautions + entries["warnings"]}


def _warm_up(problem: Any) -> None:
    """Load the solvers, so that the seconds of a sweep's first job compare with the others'."""
    if isinstance(problem, mdfem.Problem):
        law = "lognormal" if problem.has_names else problem.field.law
        with suppress(BudgetError):
            _load_solvers(min(problem.domain.dim, 2), law)
        signals.repeat_warning()


@cache
def _load_solvers(dim: int, law: Any) -> None:
    domain = mdfem.Interval() if dim == 1 else mdfem.Square()
    with _quiet():
        mdfem.estimate(mdfem.Problem(domain, mdfem.SineField(0.5, 4, law=law)), 3e-5)


def _compute(
    record: Record, arguments: dict[str, Any], config: Config, folder: Path, run: TrackedRun
) -> None:
    result = None
    if record["kind"] == "plan":
        entries = _plan(arguments)
    else:
        with _progress(record["name"], run.poll) as progress, _quiet():
            result = mdfem.estimate(**arguments, progress=Recorder(folder, run.report, progress))
        entries = records.results_of(result, record["reference"])
    release_freed_memory()
    complete(record, entries, folder, result, arguments["problem"])
    if config["pictures"] and result:
        drawn = _draw(arguments, result.terms, record, folder)
        record["pictures"] = [path.relative_to(folder).as_posix() for path in drawn]
        records.write_result(record, folder)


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


def _draw(
    arguments: dict[str, Any], terms: Sequence[Term], record: Record, folder: Path
) -> list[Path]:
    """Pictures are an extra, so their failure must not keep a result from the store."""
    from mdfem.analysis.figures.pictures import draw_pictures
    from mdfem.analysis.figures.statistics import draw_statistics

    try:
        picture = None
        if isinstance(arguments["problem"], mdfem.Problem):
            planned = arguments["method"] in PLANNED_METHODS
            theory = (arguments["theory"] or mdfem.Theory()) if planned else None
            refine = arguments.get("refine", "auto")
            integrand = integrand_of(arguments["problem"], arguments["order"], refine, theory)
            assert isinstance(integrand, OnLadder)
            picture = picture_of(integrand, arguments["seed"], {term.level for term in terms})
        drawn = draw_pictures(picture, terms, folder / records.PICTURES)
        return drawn + draw_statistics(record, folder)
    except Exception as error:
        _warn(f"pictures=true: they could not be drawn ({error!r}).")
        return []


def _warn(message: str) -> None:
    signals.check()
    warn(message)


def _quiet() -> warnings.catch_warnings:
    """Hide a result's warnings, since the summary prints them."""
    return warnings.catch_warnings(action="ignore", category=MdfemWarning)


def _checked(config: Config, context: Context) -> tuple[dict[str, Any], list[str], float]:
    """The arguments for a config, the warnings that reading its files gave, and the seconds."""
    started = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always", category=MdfemWarning) as caught:
        arguments = arguments_of(config, context.origin, context.kind, context.typed)
    cautions = [str(w.message) for w in caught if w.category is MdfemWarning]
    return arguments, cautions, time.perf_counter() - started


@contextmanager
def _progress(name: str, poll: Callable[[], None]) -> Iterator[Any]:
    """A bar that shows on a terminal, once the work has taken a second."""
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # With its thread running, workers could not be forked.
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    options = {"desc": name[:50], "bar_format": layout, "delay": 1.0, "miniters": 0}
    # A terminal that reports no size, as in some containers, would get no bar from tqdm itself.
    columns, lines = shutil.get_terminal_size()
    options |= {"ncols": columns - 1, "nrows": lines}
    with tqdm(total=1.0, leave=False, disable=None, **options) as bar:

        def advance(fraction: float) -> None:
            signals.check()
            poll()
            bar.update(max(0.0, min(fraction, 0.999) - bar.n))

        yield advance
