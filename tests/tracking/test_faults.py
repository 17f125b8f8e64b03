"""What happens on shared machines: crowds, signals, locks, full disks and moved folders."""

import json
import os
import resource
import shutil
import signal
import sqlite3
import sys
import time
from contextlib import closing

import psutil
import pytest

from mdfem.tracking import liveness, sqlite
from mdfem.tracking.reader import read_runs, read_terms
from mdfem.tracking.store import open_store
from tests.cluster import wait_for
from tests.commands import ENDLESS, QUICK, Project, artifacts, finish, refused


def test_commands_started_together_in_an_empty_folder_all_land(empty):
    for process in [empty.start(*QUICK, f"seed={seed}") for seed in range(3)]:
        finish(process).ok()
    runs = empty.runs()
    assert sorted(run.data.params["seed"] for run in runs) == list("012")
    assert {result["run_id"] for result in empty.results()} == {run.info.run_id for run in runs}
    for run in runs:
        assert run.info.status == "FINISHED" and "terms.csv" in artifacts(empty.store(), run)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_the_run_as_killed(project, number):
    process = project.start(*ENDLESS, "workers=2")
    wait_for(lambda: project.count("RUNNING"), 300)
    assert list(read_runs(open_store(str(project.database))).status) == ["RUNNING"]
    # A terminal and a batch system signal the whole group. The kernel kills one process.
    (os.kill if number == signal.SIGKILL else os.killpg)(process.pid, number)
    done = finish(process)
    if number == signal.SIGKILL:
        assert project.count("RUNNING") == 1
        wait_for(lambda: open_store(str(project.database)) and project.count("KILLED"))
    else:
        assert (done.code, done.err) == (128 + number, f"mdfem: error: stopped by {number.name}.\n")
    assert project.count("KILLED") == 1
    assert all(result["interrupted"] and not result["converged"] for result in project.results())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_long_run_shows_its_estimate_and_keeps_it_when_stopped(project, number):
    def steps():
        query = "SELECT count(*) FROM metrics WHERE key = 'error_estimate'"
        with closing(sqlite3.connect(project.database, timeout=60)) as connection:
            return connection.execute(query).fetchone()[0]

    process = project.start(*ENDLESS)
    wait_for(steps, 300)
    assert project.count("RUNNING") == 1
    os.kill(process.pid, number)
    finish(process)
    (run,) = project.runs()
    metrics = run.data.metrics
    assert metrics["error"] <= metrics["error_estimate"] < 0.01 and not metrics.get("converged")
    if number == signal.SIGINT:
        (result,) = project.results()
        assert result["estimate"] == metrics["estimate"] and "SIGINT" in result["reason"]
        assert run.info.status == "KILLED" and "result.json" in artifacts(project.store(), run)
        project.run("log", "outputs").ok()
        assert project.count("KILLED") == 1


def test_a_process_elsewhere_is_taken_for_dead_only_when_long_overdue():
    def died(started=time.time(), budget="600.0", local=False, **changes):  # noqa: B008
        tag = json.dumps(json.loads(liveness.this_process()) | changes)
        return liveness.has_died(tag, started, budget, local)

    assert not died() and not died(started=0) and died(born=-9)
    # Two machines, or containers on them, may share a name and even the number of a namespace.
    for elsewhere in ({"host": "another", "born": -9}, {"boot": "another", "born": -9}):
        assert not died(**elsewhere) and not died(local=True, **elsewhere)
        assert not died(time.time() - 3000, **elsewhere) and died(time.time() - 6000, **elsewhere)
        assert not died(0, None, **elsewhere)
    assert died(0, None, local=True, boot="before the power cut")


def test_a_cancelled_submitit_job_is_killed_although_it_ignores_sigterm(project):
    launcher = ("hydra/launcher=submitit_local", "hydra.sweep.dir=sweep")
    process = project.start("-m", *ENDLESS, *launcher)
    wait_for(lambda: project.count("RUNNING"), 300)
    job = json.loads(project.runs()[0].data.tags[liveness.TAG])["pid"]
    try:
        # Slurm sends SIGKILL a while later. The run's start may be noted just after it is seen.
        wait_for(lambda: os.kill(job, signal.SIGTERM) or project.count("KILLED"))
    finally:
        os.kill(job, signal.SIGKILL)
    assert finish(process).code == 1


def test_a_kill_while_the_store_is_built_leaves_one_that_works(empty):
    process = empty.start(*QUICK)
    draft = empty.folder / "mlflow.db.new"
    wait_for(lambda: draft.exists() and draft.stat().st_size > 50_000, 300)
    process.kill()
    assert "Traceback" not in finish(process).err
    assert empty.result(*QUICK)["run_id"] == empty.runs()[-1].info.run_id
    assert not draft.exists()


def test_a_locked_store_loses_no_result(project, monkeypatch):
    monkeypatch.setattr(sqlite, "LOCK_SECONDS", 0.1)
    with closing(sqlite3.connect(project.database)) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        single, sweep = project.run(*QUICK), project.run("-m", *QUICK, "seed=1,2")
        assert (single.code, sweep.code, project.run("log").code) == (4, 4, 4)
    assert "locked" in single.err and f"mdfem log {project.folders()[0]}" in single.err
    assert all(result["error"] < 1e-3 and not result["run_id"] for result in project.results())

    assert project.run("log").ok().out.count("logged as run") == 3
    assert "No result" in project.run("log").ok().out
    assert "already logged" in project.run("log", "outputs").ok().out
    logged = {run.info.run_id: run.data.metrics["estimate"] for run in project.runs()}
    assert logged == {result["run_id"]: result["estimate"] for result in project.results()}


def test_a_full_store_loses_no_result(project):
    def fill():
        """No file may pass half the store's size, which is room enough for a record."""
        limit = project.database.stat().st_size // 2
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = project.spawn(*QUICK, preexec_fn=fill, env={"PYTHONDONTWRITEBYTECODE": "1"})
    assert done.code == 4 and "mdfem log" in done.err and "Traceback" not in done.err, done.err
    project.run("log").ok()
    (run,) = project.runs()
    assert run.data.metrics["estimate"] == project.results()[0]["estimate"]


def test_a_log_that_fails_half_way_is_completed_in_the_same_run(project):
    blocker = project.folder / "mlflow-artifacts"
    blocker.touch()
    assert project.run(*QUICK).code == 4
    assert [run.info.status for run in project.runs()] != ["FINISHED"]
    blocker.unlink()
    project.run("log").ok()
    (run,) = project.runs()
    assert run.info.status == "FINISHED" and "result.json" in artifacts(project.store(), run)


@pytest.mark.parametrize(
    ("name", "carry"), [("renamed", shutil.copytree), ("what? 100%20 é #1", shutil.move)]
)
def test_a_project_keeps_its_artifacts_when_it_moves(project, tmp_path, capsys, name, carry):
    first = project.result(*QUICK)
    carry(project.folder, tmp_path / name)
    moved = Project(tmp_path / name, capsys)
    moved.run(*QUICK).ok()
    moved.run(
        *QUICK, f"tracking.uri=sqlite:///{moved.database}", "tracking.experiment=Default"
    ).ok()
    shutil.rmtree(project.folder, ignore_errors=True)
    assert len(moved.runs()) == 3
    for run in moved.runs():
        assert len(read_terms(moved.store(), run.info.run_id)) == first["active_set_size"]
    assert len(list(moved.folder.glob("mlflow-artifacts/**/result.json"))) == 3
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert not [path for path in moved.folder.iterdir() if "%" in path.name]


@pytest.mark.parametrize("root", ["team-artifacts", "mlflow-artifacts"])
def test_other_peoples_experiments_keep_their_places(project, tmp_path, root):
    project.run(*QUICK).ok()
    client = project.store().client
    places = [(tmp_path / "unmounted" / root / leaf).as_uri() for leaf in ("7", "8")]
    used, unused = (client.create_experiment(place, place) for place in places)
    run = client.create_run(used).info
    project.run(*QUICK, f"tracking.experiment={places[0]}").ok()
    shutil.rmtree(tmp_path / "unmounted")
    client = open_store(str(project.database)).client
    assert [client.get_experiment(id_).artifact_location for id_ in (used, unused)] == places
    assert client.get_run(run.run_id).info.artifact_uri == run.artifact_uri


def test_sqlite_options_reach_the_driver(project):
    uri = "tracking.uri=sqlite:///mlflow.db?timeout=0.1"
    assert project.result(*QUICK, uri)["tracking"]["uri"].endswith("/mlflow.db?timeout=0.1")
    with closing(sqlite3.connect(project.database)) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        assert project.run(*QUICK, uri).code == 4
    project.run("log").ok()
    assert len(project.runs()) == 2 and not list(project.folder.glob("*timeout*"))


@pytest.mark.parametrize("rest", ["/:memory:", "", "/file:a?mode=memory&uri=true"])
def test_a_store_in_memory_is_refused(empty, rest):
    refused(empty.run(*QUICK, f"tracking.uri=sqlite://{rest}"), "in memory would lose")
    assert not list(empty.folder.glob("*memory*"))


def test_the_environments_experiment_is_the_default(project, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "theirs")
    project.run("-m", *QUICK).ok()
    project.run(*QUICK, "tracking.experiment=mdfem").ok()
    assert list(read_runs(project.store()).experiment) == ["theirs", "mdfem"]


def test_a_deleted_experiment_is_named(project):
    project.run(*QUICK).ok()
    store = project.store()
    store.client.delete_experiment(store.experiment_id("mdfem"))
    refused(project.run(*QUICK), "tracking.experiment=mdfem.*deleted.*restore")
    refused(project.spawn(*ENDLESS), "deleted")  # Here it is found while the work goes on.


def test_a_run_is_logged_although_the_process_for_its_store_dies(project):
    process = project.start(*QUICK)
    wait_for(psutil.Process(process.pid).children)
    psutil.Process(process.pid).children()[0].kill()
    finish(process).ok()
    assert [run.info.status for run in project.runs()] == ["FINISHED"]


def test_a_file_that_is_no_store_is_named_and_left_alone(empty):
    empty.database.write_text("my notes, which are no database")
    refused(empty.run(*QUICK), "mlflow.db.*not an MLflow store")
    assert empty.database.read_text() == "my notes, which are no database"


def test_the_environments_uri_is_honoured(project, monkeypatch):
    project.database.rename(project.folder / "other.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///other.db")
    project.run(*QUICK).ok()
    assert len(read_runs(open_store(str(project.folder / "other.db")))) == 1
    assert not project.database.exists()


def test_nothing_contacts_the_network(project):
    script = """
import os, sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        print(event, arguments, file=sys.stderr, flush=True)
        os._exit(9)
sys.addaudithook(refuse)
from mdfem.cli.main import main
assert main(["-m", "problem=reciprocal", "seed=1,2"]) == main(["report"]) == 0
from mlflow.environment_variables import MLFLOW_DISABLE_TELEMETRY
assert MLFLOW_DISABLE_TELEMETRY.get()
"""
    # MLflow holds back by itself under pytest and in CI, so the user's situation is restored.
    hide = ("env", "-i", f"HOME={project.folder}", sys.executable)
    project.spawn("-c", script, command=hide).ok()
