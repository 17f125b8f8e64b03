"""A Hydra sweep whose runs share a parent, and whose jobs fail one by one."""

import json
import os
import sys
import traceback
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from mdfem.cli import signals
from mdfem.cli.composition import compose
from mdfem.cli.composition.grammar import decoded
from mdfem.cli.exits import CANCELLED, Exit, JobError, Outcome, complain, warn
from mdfem.cli.jobs.job import Context, perform
from mdfem.cli.jobs.launchers import supervised
from mdfem.cli.jobs.resume import index_records
from mdfem.cli.summary import one_line, print_json, short_path
from mdfem.config.identity import RESOURCES
from mdfem.config.presets import preset
from mdfem.config.schema import GROUPS, KEYS, head, template, typed
from mdfem.errors import InputError, MdfemError, explain, is_full
from mdfem.tracking import liveness
from mdfem.tracking.address import locate
from mdfem.tracking.provenance import fingerprint, provenance
from mdfem.tracking.store import TrackingError, connect
from mdfem.tracking.writer import end_run, start_sweep

Place = tuple[str | None, str]
"""The store and the experiment of a job."""


@dataclass(frozen=True)
class _Task:
    """The function that a launcher calls for each job.

    A sweeper keeps the estimates that this returns, so the outcomes go into the folder `reports`.
    """

    context: Context
    varied: Collection[str]
    parents: Mapping[Place, str]
    reports: Path
    launcher: str
    command: str
    """The process of the sweep, as `liveness` names it."""
    echo: bool

    def __call__(self, composed: DictConfig) -> float:
        if "submitit" in self.launcher:
            signals.heed_time_limit()
            if self.launcher.endswith("LocalLauncher"):
                liveness.end_with(self.command)
        hydra = HydraConfig.get()
        words = list(map(str, OmegaConf.to_container(hydra.overrides.task) or ()))
        outcome = self._perform(composed, Path(hydra.runtime.output_dir))
        signals.check()
        self._report(hydra.job.num, words, outcome)
        return outcome.value

    def lost(self, number: int, words: Sequence[str], why: str) -> None:
        """Report for a job that ended before it could."""
        if not (self.reports / f"{number:>09}.json").exists():
            self._report(number, words, Outcome(self.reports.parent, problem=why))

    def _report(self, number: int, words: Sequence[str], outcome: Outcome) -> None:
        pairs = [(decoded(key), value) for key, _, value in (w.partition("=") for w in words)]
        varying = [f"{key}={value}" for key, value in pairs if key.lstrip("+") in self.varied]
        job = " ".join([f"#{number}", *varying])
        if self.echo:
            print(_line(job, outcome), flush=True)
        draft = self.reports / f"{number:>09}"
        draft.write_text(json.dumps([job, str(outcome.folder), *astuple(outcome)[1:]]))
        draft.replace(draft.with_suffix(".json"))

    def _perform(self, composed: DictConfig, folder: Path) -> Outcome:
        try:
            config = compose.config_of(composed, self.varied)
            parent = self.parents.get((config["tracking.uri"], config["tracking.experiment"]))
            labels = {"sweep": parent} if parent else {}
            return perform(config, folder, replace(self.context, labels=labels))
        except MdfemError as error:
            return Outcome(folder, problem=str(error))
        except Exception as error:
            signals.check()
            if isinstance(error, OSError) and is_full(error):
                return Outcome(folder, problem=explain(error))
            (folder / "traceback.txt").write_text(traceback.format_exc(), encoding="utf-8")
            return Outcome(folder, problem=f"{error!r}; see {folder / 'traceback.txt'}")


def run_sweep(
    hydra: compose.Hydra,
    words: list[str],
    master: DictConfig,
    context: Context,
    replaced: Collection[str],
    as_json: bool,
) -> Exit:
    context = replace(context, in_sweep=True, swept=tuple(compose.swept_keys(master)))
    # What a submitit job prints goes to its log file, so its line is printed here instead.
    launcher = master.hydra.launcher._target_
    echo = not as_json and "submitit" not in launcher
    parents: dict[Place, str] = {}
    status = "KILLED"
    try:
        places = _places(hydra, master, context.swept)
        for place, parent in _open_parents(places, master, context):
            parents[place] = parent
        with compose.hydra_errors("hydra.sweep.dir"):
            (root := Path(master.hydra.sweep.dir).resolve()).mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(prefix=".", dir=root, ignore_cleanup_errors=True) as reports:
                context = replace(context, index=Path(reports, "index"))
                if any(places.values()):
                    depth = compose.dated_depth(master)
                    index_records(
                        Path(reports, "index"), context.origin, root, depth, context.swept
                    )
                varied, command = {*context.swept, *replaced}, liveness.this_process()
                task = _Task(context, varied, parents, Path(reports), launcher, command, echo)
                jobs = _launch(hydra, master.hydra.job.config_name, words, task)
        if all(outcome.problem != CANCELLED for _, outcome in jobs):
            status = "FINISHED" if all(outcome.record for _, outcome in jobs) else "FAILED"
    finally:
        for (uri, _), parent in parents.items():
            end_run(store := connect(locate(uri, context.origin)), parent, status)
            store.end_dead_runs()
    for job, outcome in () if echo else jobs:
        if not as_json:
            print(_line(job, outcome))
        elif outcome.record:
            print_json(outcome.record)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        return _conclude(jobs)


def _open_parents(
    places: Mapping[Place, bool], master: DictConfig, context: Context
) -> Iterator[tuple[Place, str]]:
    """One in each experiment. A server that is down stops the sweep here; a busy store does not."""
    words = [
        word
        for word in compose.words_of(master)
        if head(key := word.partition("=")[0]) not in ("tracking", *RESOURCES)
        or key in context.swept
    ]
    identity = fingerprint([context.kind, sorted(words), provenance()["code"]["id"]])
    settings = preset() | compose.settings_of(master, resolve=False)
    name = f"sweep of {', '.join(context.swept) or 'one job'}"
    label = settings["name"] or settings["problem"]
    if label and "${" not in str(label) and not {"name", "problem"} & set(context.swept):
        name += f" on {label}"
    for (uri, experiment), resume in places.items():
        try:
            store = connect(locate(uri, context.origin))
            yield (uri, experiment), start_sweep(store, experiment, name, identity, resume)
        except TrackingError as error:
            signals.check()
            warn(f"{error} The runs of this sweep will have no parent.")


def _places(hydra: compose.Hydra, master: DictConfig, swept: Sequence[str]) -> dict[Place, bool]:
    """Where the jobs are logged, and whether they resume there."""
    keys = ("tracking.uri", "tracking.experiment", "resume")
    alike = all(template(key) in KEYS and key not in (*GROUPS, *keys) for key in swept)
    alike &= "${" not in str(compose.settings_of(master, resolve=False))
    places = {}
    for job in [master] if alike else compose.jobs_of(hydra, master):
        with suppress(InputError):  # The job will say so itself.
            settings = preset() | compose.settings_of(job)
            uri, experiment, resume = (typed(key, settings[key]) for key in keys)
            places[uri, experiment] = resume
    return places


def _launch(
    hydra: compose.Hydra, name: str, words: list[str], task: _Task
) -> list[tuple[str, Outcome]]:
    try:
        with compose.hydra_errors("hydra.sweep.dir"), supervised(task.launcher, task.lost):
            hydra.multirun(name, task, words)
    except JobError:
        pass  # A plugin has stopped at a job that failed, which the conclusion names.
    except Exception as error:
        if isinstance(error, MdfemError) or is_full(error):
            raise
        cause = str(error).strip().partition("\n")[0]
        raise MdfemError(
            f"The launcher gave up ({type(error).__name__}: {cause}) "
            "Give the same command again: finished runs are skipped."
        ) from error
    reports = [json.loads(path.read_bytes()) for path in sorted(task.reports.glob("*.json"))]
    return [(job, Outcome(Path(folder), *rest)) for job, folder, *rest in reports]


def _line(job: str, outcome: Outcome) -> str:
    if outcome.record is None:
        return f"{job}: {'CANCELLED' if outcome.problem == CANCELLED else 'FAILED'}"
    notes = {Exit.NOT_CONVERGED: " NOT CONVERGED", Exit.NOT_LOGGED: " NOT LOGGED"}
    note = notes.get(outcome.exit, "")
    if outcome.skipped:
        where = "on disk" if outcome.problem else f"as run {outcome.record['run_id']}"
        note += f" (skipped: already finished {where})"
    return f"{job.partition(' ')[0]} {one_line(outcome.record)}{note}"


def _conclude(jobs: Sequence[tuple[str, Outcome]]) -> Exit:
    """Name every job that needs attention, and each distinct warning once."""
    outcomes = [outcome for _, outcome in jobs]
    records = [outcome.record for outcome in outcomes if outcome.record]
    for warning in dict.fromkeys(text for record in records for text in record["warnings"]):
        warn(warning)
    for job, outcome in jobs:
        if outcome.record and outcome.record["converged"] is False:
            complain(f"job {job} did not reach its tolerance: {outcome.record['reason']}")
        if outcome.problem == CANCELLED:
            complain(f"job {job} was cancelled. The same command again takes it up.")
        elif outcome.problem:
            complain(
                f"job {job} {'is not logged' if outcome.record else 'failed'}: {outcome.problem}"
            )
    skipped = sum(outcome.skipped for outcome in outcomes)
    counts = [f"{len(records) - skipped} computed"]
    counts += [f"{skipped} skipped (resume=false repeats them)"] * bool(skipped)
    cancelled = sum(outcome.problem == CANCELLED for outcome in outcomes)
    failed = len(jobs) - len(records) - cancelled
    counts += [f"{failed} failed"] * bool(failed) + [f"{cancelled} cancelled"] * bool(cancelled)
    folder = Path(os.path.commonpath([outcome.folder for outcome in outcomes]))
    print(f"{len(jobs)} job{'s' * (len(jobs) != 1)} in {short_path(folder)}: {', '.join(counts)}.")
    worst_last = [Exit.OK, Exit.NOT_CONVERGED, Exit.NOT_LOGGED, Exit.FAILED]
    return max((outcome.exit for outcome in outcomes), key=worst_last.index)
