"""Sweeps: grouping, failures, resuming and launchers."""

import json
import os
import shutil
import signal

import pytest
from distributed import Client

import mdfem
from mdfem.tracking import liveness
from tests.cli.configs import jobs
from tests.cluster import dask_cluster, wait_for
from tests.commands import ENDLESS, QUICK, artifacts, finish, free_port, refused
from tests.presets import PRESETS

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
    assert "skipped" not in project.run(*sweep, "budget.seconds=50").ok().out
    shutil.rmtree(project.folder / "mlflow-artifacts")
    assert "skipped" not in project.run(*sweep).ok().out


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
