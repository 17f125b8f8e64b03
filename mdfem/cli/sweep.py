"""A Hydra sweep whose runs share a parent, and whose jobs fail one by one."""

import os
import traceback
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from mdfem.cli import compose, signals
from mdfem.cli.exits import Exit, Outcome, complain, warn
from mdfem.cli.job import Context, connect, perform
from mdfem.cli.summary import nearby, one_line
from mdfem.config.presets import resolve
from mdfem.config.schema import typed
from mdfem.errors import MdfemError
from mdfem.tracking.address import locate
from mdfem.tracking.provenance import fingerprint, provenance
from mdfem.tracking.store import Store, TrackingError
from mdfem.tracking.writer import end_run, start_sweep


@dataclass(frozen=True)
class _Task:
    """The function that a launcher calls for each job. It never raises, so no job stops another."""

    context: Context
    varied: Collection[str]
    echo: bool

    def __call__(self, composed: DictConfig) -> tuple[str, Outcome]:
        hydra = HydraConfig.get()
        folder = Path(hydra.runtime.output_dir)
        varying = [
            w for w in hydra.overrides.task if w.partition("=")[0].lstrip("+") in self.varied
        ]
        job = " ".join([f"#{hydra.job.num}", *varying])
        try:
            config = resolve(compose.settings_of(composed), self.varied, warn)
            outcome = perform(config, folder, self.context)
        except MdfemError as error:
            outcome = Outcome(folder, problem=str(error))
        except Exception as error:
            signals.check()
            (folder / "traceback.txt").write_text(traceback.format_exc(), encoding="utf-8")
            outcome = Outcome(folder, problem=f"{error!r}; see {folder / 'traceback.txt'}")
        signals.check()
        if self.echo:
            print(_line(job, outcome), flush=True)
        return job, outcome


def run_sweep(
    hydra: compose.Hydra,
    name: str,
    words: list[str],
    master: DictConfig,
    context: Context,
    replaced: Collection[str],
) -> Exit:
    swept = compose.swept_keys(master)
    store, parent = _open_parent(master, swept, context)
    context = replace(
        context, in_sweep=True, swept=tuple(swept), labels={"sweep": parent} if parent else {}
    )
    # What a submitit job prints goes to its log file, so its line is printed here instead.
    echo = "submitit" not in master.hydra.launcher._target_
    status = "KILLED"
    try:
        jobs = _launch(hydra, name, words, _Task(context, {*swept, *replaced}, echo))
        status = "FAILED" if any(outcome.record is None for _, outcome in jobs) else "FINISHED"
    finally:
        if store is not None and parent is not None:
            end_run(store, parent, status)
            store.end_dead_runs()
    for job, outcome in () if echo else jobs:
        print(_line(job, outcome))
    return _conclude(jobs)


def _open_parent(
    master: DictConfig, swept: Sequence[str], context: Context
) -> tuple[Store | None, str | None]:
    """A server that is down stops the sweep here. A store that is merely busy does not."""
    if any(key.startswith("tracking.") for key in swept):
        return None, None
    settings = compose.settings_of(master)
    uri, experiment, resume = (
        typed(key, settings[key]) for key in ("tracking.uri", "tracking.experiment", "resume")
    )
    words = [word for word in master.hydra.overrides.task if not word.startswith("tracking.")]
    identity = fingerprint([context.kind, sorted(words), provenance()["code"]["id"]])
    name = f"sweep of {', '.join(swept) or 'one job'}"
    if settings["problem"] and "problem" not in swept:
        name += f" on {settings['problem']}"
    try:
        store = connect(locate(uri, context.origin))
        return store, start_sweep(store, experiment, name, identity, resume)
    except TrackingError as error:
        signals.check()
        warn(f"{error} The runs of this sweep will have no parent.")
        return None, None


def _launch(
    hydra: compose.Hydra, name: str, words: list[str], task: _Task
) -> list[tuple[str, Outcome]]:
    try:
        with compose.hydra_errors("hydra.sweep.dir"):
            batches = hydra.multirun(name, task, words)
    except MdfemError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise MdfemError(
            f"The launcher gave up ({type(error).__name__}: {cause}) "
            "Give the same command again: finished runs are skipped."
        ) from error
    return [job.return_value for batch in batches for job in batch]


def _line(job: str, outcome: Outcome) -> str:
    if outcome.record is None:
        return f"{job}: FAILED"
    notes = {Exit.NOT_CONVERGED: " NOT CONVERGED", Exit.NOT_LOGGED: " NOT LOGGED"}
    note = notes.get(outcome.exit, "")
    if outcome.skipped:
        note = f" (skipped: already finished as run {outcome.record['run_id']})"
    return f"{job.partition(' ')[0]} {one_line(outcome.record)}{note}"


def _conclude(jobs: Sequence[tuple[str, Outcome]]) -> Exit:
    """Name every job that needs attention, and each distinct warning once."""
    outcomes = [outcome for _, outcome in jobs]
    records = [outcome.record for outcome in outcomes if outcome.record]
    for warning in dict.fromkeys(text for record in records for text in record["warnings"]):
        warn(warning)
    for job, outcome in jobs:
        if outcome.record and outcome.record["converged"] is False:
            complain(f"job {job} did not reach epsilon: {outcome.record['reason']}")
        if outcome.problem:
            complain(
                f"job {job} {'is not logged' if outcome.record else 'failed'}: {outcome.problem}"
            )
    skipped = sum(outcome.skipped for outcome in outcomes)
    counts = [f"{len(records) - skipped} computed"]
    counts += [f"{skipped} skipped (resume=false repeats them)"] * bool(skipped)
    counts += [f"{len(jobs) - len(records)} failed"] * (len(records) < len(jobs))
    folder = Path(os.path.commonpath([outcome.folder for outcome in outcomes]))
    print(f"{len(jobs)} job{'s' * (len(jobs) != 1)} in {nearby(folder)}: {', '.join(counts)}.")
    worst_last = [Exit.OK, Exit.NOT_CONVERGED, Exit.NOT_LOGGED, Exit.FAILED]
    return max((outcome.exit for outcome in outcomes), key=worst_last.index)
