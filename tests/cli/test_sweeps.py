"""Sweeps: grouping, failures, resuming and launchers."""

import json
import os
import shutil
import signal
import sqlite3
import sys
import tarfile
from contextlib import closing

import psutil
import pytest
from distributed import Client

import mdfem
from mdfem.tracking import liveness, sqlite
from mdfem.tracking.provenance import provenance
from tests.cli.configs import jobs
from tests.cluster import dask_cluster, wait_for
from tests.commands import (
    ENDLESS,
    QUICK,
    artifacts,
    assert_all_end_with,
    finish,
    free_port,
    refused,
)
from tests.presets import PRESETS
from tests.release.test_release import RELEASES

JOBLIB = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")


def test_a_sweep_leaves_a_named_run_for_each_job_under_one_parent(project):
    project.run("epsilon=1e-3,1e-4", "-m", "fem=p1,p2").ok()
    (parent,), runs = project.runs("sweep"), project.runs()
    assert [run.info.run_name for run in runs] == [
        f"eps={epsilon} {fem} sine_1d adaptive_mdfem"
        for epsilon in ("1e-3", "1e-4")
        for fem in ("p1", "p2")
    ]
    assert {run.data.tags["mlflow.parentRunId"] for run in runs} == {parent.info.run_id}
    assert {run.info.status for run in [parent, *runs]} == {"FINISHED"}
    series = [run.data.tags["mdfem.series_id"] for run in runs]
    assert series[0] == series[2] != series[1] == series[3]
    assert [r["run_id"] for r in project.results()] == [run.info.run_id for run in runs]


def test_formulas_lists_and_ranges_can_be_swept():
    words = ("source=max(x,0.5),1", "functional.at=[0.25],[0.5]")
    configs = jobs(*words, "field.amplitude=range(0.1,0.35,0.1)")
    assert len(configs) == 12
    assert {config["source"] for config in configs} == {"max(x,0.5)", "1"}
    assert {config["field.amplitude"] for config in configs} == {0.1, 0.2, 0.3}


def test_a_key_that_applies_to_some_jobs_leaves_the_others_alone(capsys):
    configs = jobs("field=sine,formula", "field.mode=0.1/j^3")
    assert [config.get("field.mode") for config in configs] == [None, "0.1/j^3"]
    assert capsys.readouterr().err == ""


def test_failing_jobs_are_all_named_and_the_others_finish(project):
    done = project.run("-m", "field.amplitude=3,0.5,-1,0.1", "epsilon=1e-3")
    assert done.code == 1 and "2 computed, 2 failed" in done.out
    assert "#0 field.amplitude=3.0 failed" in done.err
    assert "#2 field.amplitude=-1.0 failed" in done.err and "Traceback" not in done.err
    assert [run.info.status for run in project.runs()] == ["FAILED", "FINISHED", "FINISHED"]
    assert project.runs("sweep")[0].info.status == "FAILED"


def test_a_job_that_missed_its_tolerance_is_named_and_not_skipped(project):
    for _ in range(2):
        done = project.run("-m", *QUICK, "epsilon=1e-2,1e-14", "budget.solves=5000")
        assert done.code == 3 and "#1 epsilon=1e-14 did not reach" in done.err
    assert len(project.runs()) == 3


def test_finished_runs_are_skipped_unless_that_is_turned_off(project):
    sweep = ("-m", *QUICK, "seed=1,2")
    project.run(*sweep).ok()
    first = project.results()
    assert project.run(*sweep).ok().out.count("skipped: already finished") == 2
    assert project.results() == first + first
    assert (len(project.runs()), len(project.runs("sweep"))) == (2, 1)
    assert "1 computed, 2 skipped" in project.run("-m", *QUICK, "seed=1,2,3").ok().out
    assert "skipped" not in project.run(*sweep, "resume=false").ok().out
    for other in ("rtol=0.1", "name=other", "tracking.experiment=other", "reference.value=1"):
        assert "skipped" not in project.run(*sweep, other).ok().out


def test_raising_a_budget_repeats_only_the_jobs_that_it_stopped(project):
    sweep = ("-m", *QUICK, "epsilon=1e-2,1e-8")
    assert project.run(*sweep, "budget.solves=1000").code == 3
    done = project.run(*sweep, "budget.seconds=900", "budget.memory_gb=4", "workers=2").ok()
    assert "1 computed, 1 skipped" in done.out and len(project.runs("sweep")) == 1


def test_a_sweep_over_budgets_or_workers_computes_each(project):
    for swept in ("workers=1,2", "budget.seconds=50,60"):
        assert "2 computed." in project.run("-m", *QUICK, swept).ok().out
    assert "0 computed, 2 skipped" in project.run("-m", *QUICK, swept).ok().out


@pytest.mark.parametrize("folder", [None, "fixed", "../elsewhere/${now:%f}"])
def test_a_result_that_is_only_on_disk_is_logged_and_not_computed_again(
    project, monkeypatch, folder
):
    sweep = ("-m", *QUICK, "seed=1,2", *[f"hydra.sweep.dir={folder}"] * bool(folder))
    monkeypatch.setattr(sqlite, "LOCK_SECONDS", 0.01)
    with closing(sqlite3.connect(project.database)) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        assert project.run(*sweep).code == 4
        done = project.run(*sweep)
        assert done.code == 4 and done.out.count("already finished on disk") == 2
    assert "0 computed, 2 skipped" in project.run(*sweep).ok().out
    project.run("log").ok()
    (parent,), runs = project.runs("sweep"), project.runs()
    assert [run.info.status for run in runs] == ["FINISHED"] * 2
    assert {run.data.tags["mlflow.parentRunId"] for run in runs} == {parent.info.run_id}


def test_lost_artifacts_are_restored_but_a_deleted_or_damaged_run_is_done_again(project):
    sweep = ("-m", *QUICK, "seed=1,2,3")
    project.run(*sweep).ok()
    kept, deleted, _ = project.runs()
    shutil.rmtree(project.folder / "mlflow-artifacts")
    project.store().client.delete_run(deleted.info.run_id)
    (project.folders()[2] / "terms.csv").unlink()
    (project.folder / "result.json").write_text(provenance()["code"]["id"])
    out = project.run(*sweep).ok().out
    assert "2 computed, 1 skipped" in out and f"finished as run {kept.info.run_id}" in out
    assert "terms.csv" in artifacts(project.store(), kept)


@pytest.mark.parametrize("store", ["mlflow.db", "new.db"])
def test_the_runs_of_a_release_count_as_far_as_its_source_does(
    empty, blank_store, monkeypatch, store
):
    with tarfile.open(RELEASES[0].archive) as archive:
        archive.extractall(empty.folder, filter="data")
    shutil.copyfile(blank_store, empty.folder / "new.db")
    before = json.loads((empty.folder / "multirun/sweep/0/result.json").read_text())
    sweep = (*RELEASES[0].commands["sweep"], "budget.seconds=77", f"tracking.uri={store}")
    with monkeypatch.context() as patch:
        patch.setitem(provenance()["code"], "id", before["labels"]["code"])
        assert "0 computed, 6 skipped" in empty.run(*sweep).ok().out
    assert "skipped" not in empty.run(*sweep, "epsilon=1e-2", "method=mdfem").ok().out


@pytest.mark.parametrize(
    "words",
    [
        "seed=range(1000000000)",
        "seed=shuffle(range(1e30))",
        "seed=tag(a,range(1000000000))",
        "epsilon=range(0.1,1,1e-300)",
        "seed=range(30000) field.decay=range(2,5,1e-4)",
        "seed=range(5000) problem=glob(*) method=glob(*)",
        " ".join(f"boundary.part{k}.value=0,1,2,3,4,5,6,7,8,9" for k in range(9)),
        "plan seed=range(1000) source=range(1000)",
    ],
)
def test_a_sweep_of_too_many_jobs_is_refused_before_anything_is_made(empty, words):
    refused(empty.run("-m", *words.split()), "at most 100,000 jobs")
    assert not list(empty.folder.iterdir())


def test_a_changed_input_file_is_not_skipped(project):
    sweep = ("-m", *QUICK, "method=adaptive_single_level", "cubature.path=rule.txt")
    for decay, skipped in ((2, False), (2, True), (0, False)):
        project.run("rule", "rule.txt", "--dimension=16", "--points=1024", f"--decay={decay}").ok()
        assert ("skipped" in project.run(*sweep).ok().out) == skipped


def test_an_interrupted_sweep_resumes(project):
    words = ("-m", *ENDLESS, "epsilon=1e-1,2e-1,1e-9")
    process = project.start(*words)
    wait_for(lambda: project.count("FINISHED") == 2 and project.count("RUNNING") == 1, 300)
    process.send_signal(signal.SIGINT)
    assert finish(process).code == 130
    assert [run.info.status for run in project.runs()] == ["FINISHED", "FINISHED", "KILLED"]
    assert project.runs("sweep")[0].info.status == "KILLED"
    assert "1 computed, 2 skipped" in project.run(*words[:-1], "epsilon=1e-1,2e-1,3e-1").ok().out


@pytest.mark.parametrize("launcher", [JOBLIB, ("hydra/launcher=submitit_local",)])
def test_a_parallel_sweep_lands_whole(project, launcher):
    command = project.spawn if launcher == JOBLIB else project.run  # Joblib keeps its workers.
    done = command("-m", "problem=reciprocal", "epsilon=1e-3,-1", *launcher)
    assert done.code == 1 and "#1 epsilon=-1.0 failed" in done.err, done.err
    (run,), expected = project.runs(), mdfem.estimate(PRESETS["reciprocal"][0], 1e-3).estimate
    assert run.data.metrics["estimate"] == expected and "estimate=1.10" in done.out
    assert run.data.tags["mlflow.parentRunId"] == project.runs("sweep")[0].info.run_id
    assert "result.json" in artifacts(project.store(), run)


def test_stopping_a_parallel_sweep_ends_the_runs_of_its_workers(project):
    process = project.start("-m", *ENDLESS, "seed=1,2", *JOBLIB)
    wait_for(lambda: project.count("RUNNING") == 2, 300)
    process.terminate()
    done = finish(process)
    assert done.code == 143 and "Traceback" not in done.err
    assert {run.info.status for run in project.runs() + project.runs("sweep")} == {"KILLED"}


@pytest.mark.parametrize(
    "words",
    [
        ("seed=1", "workers=2", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"),
        ("seed=1", "hydra/launcher=submitit_local"),
    ],
)
def test_killing_a_sweep_leaves_no_process(project, words):
    """One of joblib's two workers is busy, with workers of its own, and one never gets a job."""
    process = project.start("-m", *ENDLESS, *words)
    wait_for(lambda: project.count("RUNNING"), 300)
    assert_all_end_with(process)


def test_the_warning_of_a_time_limit_ends_the_budget_and_keeps_the_estimate(project):
    process = project.start("-m", *ENDLESS, "workers=2", "hydra/launcher=submitit_local")
    wait_for(lambda: project.count("RUNNING"), 300)
    job = psutil.Process(json.loads(project.runs()[0].data.tags[liveness.TAG])["pid"])
    wait_for(job.children)
    job.send_signal(signal.SIGUSR2)
    done = finish(process)
    assert done.code == 3 and "hydra.launcher.timeout_min" in done.err, done.err
    (run,) = project.runs()
    assert run.info.status == "FINISHED" and not run.data.metrics["converged"]
    assert run.data.metrics["error"] < 0.05


def test_a_sweep_names_its_cancelled_jobs_and_waits_for_the_others(project, monkeypatch):
    """These scripts answer as Slurm 22.05 does when job 0 is cancelled running, and 1 waiting."""
    scripts = {
        "srun": "",
        "sacct": "",
        "sbatch": "echo Submitted batch job 7",
        "squeue": f"""echo 7_0,CANCELLED; echo 7_2,RUNNING
            if [ ! -e asked ]; then touch asked; echo 7_1,PENDING; exit; fi
            [ -e begun ] && exit; touch begun
            SUBMITIT_EXECUTOR=slurm SLURM_JOB_ID=9 SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=2 \\
            {sys.executable} -m submitit.core._submit sweep/.submitit/%j >job.log 2>&1 &""",
    }
    for name, script in scripts.items():
        (project.folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (project.folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(project.folder), prepend=os.pathsep)
    monkeypatch.setattr("mdfem.cli.jobs.launchers._QUEUE_SECONDS", 1)
    slurm = ("hydra/launcher=submitit_slurm", "hydra.sweep.dir=sweep")
    done = project.run("-m", *QUICK, "seed=0,1,2", *slurm)
    assert done.code == 1 and "1 computed, 2 cancelled" in done.out, done.err
    assert "#0 seed=0 was cancelled" in done.err and "#1 seed=1 was cancelled" in done.err
    assert "#2 seed=2 reciprocal" in done.out
    assert [project.runs(kind)[0].info.status for kind in ("sweep", "estimate")] == [
        "KILLED",
        "FINISHED",
    ]


def test_a_killed_job_process_is_reported_with_the_way_on(project):
    process = project.start("-m", *ENDLESS, "seed=1,2", *JOBLIB)
    wait_for(lambda: project.count("RUNNING") == 2, 300)
    os.kill(json.loads(project.runs()[0].data.tags[liveness.TAG])["pid"], signal.SIGKILL)
    done = finish(process)
    assert done.code == 1 and "same command again" in done.err and "Traceback" not in done.err
    assert project.count("KILLED") == 2


def test_a_run_on_a_dask_cluster_changes_nothing_and_leaves_one_run(project, tmp_path):
    words = ("problem=sine_1d_sparse", "method=mdfem", "epsilon=1e-4")
    with dask_cluster(tmp_path, workers=1) as cluster:
        project.run(*words, f"scheduler={cluster.address}").ok()
        with Client(cluster.address, set_as_default=False) as client:
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    (run,) = project.store().runs(list(project.store().experiments()))
    assert run.info.status == "FINISHED"
    expected = mdfem.estimate(PRESETS["sine_1d_sparse"][0], 1e-4, method="mdfem")
    assert run.data.metrics["estimate"] == expected.estimate


def test_an_unreachable_scheduler_is_named(project):
    refused(project.run(*QUICK, f"scheduler=tcp://127.0.0.1:{free_port()}"), "scheduler=tcp")


def test_the_store_is_made_where_the_command_was_typed_when_hydra_changes_folder(empty):
    empty.run("-m", *QUICK, "hydra.job.chdir=true").ok()
    assert len(empty.runs()) == 1 and len(list(empty.folder.rglob("*.db"))) == 1
