"""The file of evaluations: nothing is lost, nothing is evaluated twice, and no bit changes."""

import multiprocessing
import random
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from mdfem import (
    InputError,
    IntegrandError,
    Interval,
    Model,
    Problem,
    SineField,
    Statistics,
    UMBridge,
    estimate,
)
from tests.commands import blank_store, empty, project, refused  # noqa: F401
from tests.integrand.test_umbridge import exact, url  # noqa: F401

INPUTS = {"a": "uniform(0, 1)", "b": "normal(0, 1)"}


def counted(address, name, **config):
    return UMBridge(address, "counted", [{"name": name} | config], smooth=True)


def tally(address, name, change=0.0):
    """The server's calls under a name, and how many of them were distinct."""
    model = UMBridge(address, "tally", [{"name": name}], measure="uniform")
    return model.values((1,), np.array([[change]]), 0)[0].round().astype(int).tolist()


@pytest.fixture(scope="module")
def processes():
    """Real processes that start at once, since they are forked from one that has loaded mdfem."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["mdfem.public", "scipy.stats", "requests", "filelock"])
    return context


def test_twenty_kills_change_no_bit_and_repeat_only_what_was_in_flight(url, tmp_path, processes):  # noqa: F811
    options = {"epsilon": 1e-9, "statistics": Statistics(True, True), "workers": 2}
    unbroken = estimate(counted(url, "unbroken"), **options)
    model, dice = counted(url, "killed", seconds=0.01), random.Random(0)
    options["evaluations"] = tmp_path / "kept.db"
    for _ in range(20):
        goal = tally(url, "killed")[0] + dice.randint(1, unbroken.solves // 25)
        (process := processes.Process(target=estimate, args=[model], kwargs=options)).start()
        while tally(url, "killed")[0] < goal and process.is_alive():
            time.sleep(0.002)
        time.sleep(dice.uniform(0, 0.012))
        process.kill()
        process.join()
        assert process.exitcode == -9
    resumed = estimate(model, **options)
    assert (resumed.estimate, resumed.error_estimate) == (
        unbroken.estimate,
        unbroken.error_estimate,
    )
    assert resumed.statistics == unbroken.statistics and resumed.converged
    calls, distinct = tally(url, "killed")
    # Each kill loses at most the two requests in flight, and each restart checks one point.
    assert distinct == unbroken.solves and calls <= distinct + 20 * (2 + 1)


def test_runs_at_the_same_time_share_each_evaluation(url, tmp_path, processes):  # noqa: F811
    model, options = counted(url, "shared", seconds=0.02), {"evaluations": tmp_path / "kept.db"}
    jobs = [processes.Process(target=estimate, args=[model, 1e-3], kwargs=options) for _ in "abc"]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    calls, distinct = tally(url, "shared")
    assert [job.exitcode for job in jobs] == [0] * 3 and distinct >= 32 and calls <= distinct + 2


def test_the_command_keeps_them_for_a_tighter_tolerance_and_another_statistic(url, project):  # noqa: F811
    keys = [f"integrand.url={url}", "integrand.model=counted", "integrand.smooth=true"]
    keys += ["integrand.levels=[{name: command}]"]
    first = project.result(*keys, "epsilon=1e-2")
    file = f"evaluations={(project.folders()[0] / 'evaluations.db').relative_to(project.folder)}"
    second = project.result(*keys, "epsilon=1e-5", "statistics.sobol=true", file)
    assert first["solves"] < second["solves"] and abs(second["estimate"] - exact(3)) < 1e-5
    assert tally(url, "command") == [second["solves"] + 1, second["solves"]]
    assert first["labels"]["problem_id"] == second["labels"]["problem_id"]
    refused(project.run(*keys, file, "integrand.inputs=uniform(0,1)"), "differs in its inputs")
    refused(project.run(*keys[:-1], "integrand.levels=[{name: b}]", file), "differs in its levels")
    tally(url, "command", change=0.001)  # The new term vanishes at the anchor.
    refused(project.run(*keys, file), "the model has changed")
    # A folder that is used again neither lends its evaluations unasked, nor loses them.
    for _ in range(2):
        project.run(*keys, "epsilon=1e-2", "hydra.run.dir=again").ok()
    assert len([*project.folder.glob("again/evaluations*.db")]) == 2


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_with_a_mesh_and_a_field_is_not_called_again(tmp_path, vectorized):
    calls = []

    def f(a, b, k, mesh):
        calls.append(1)
        return a + 0.1 * b * k([0.3]) + mesh.nelements**-2.0

    def run(amplitude=0.5, **options):
        field = {"k": SineField(amplitude, 4)}
        model = Model(f, INPUTS, field, Interval(), smooth=True, vectorized=vectorized)
        calls.clear()
        result = estimate(model, 1e-2, **options)
        return result.estimate, result.error_estimate, result.solves

    file = tmp_path / "kept.db"
    assert run() == run(evaluations=file) == run(evaluations=file)
    assert len(calls) == 2  # One shows what the outputs are, and one checks the file.
    with pytest.raises(InputError, match="differs in its fields"):
        run(0.4, evaluations=file)


def test_a_failure_that_stopped_a_run_is_tried_again(tmp_path):
    def run(limit):
        model = Model(lambda a, b: a if a < limit else np.nan, INPUTS, smooth=True)
        return estimate(model, 1e-3, evaluations=tmp_path / "kept.db")

    with pytest.raises(IntegrandError, match=r"returned nan.*failures=skip"):
        run(0.9)
    assert run(2).estimate == pytest.approx(0.5)


def test_other_files_are_refused_and_left_as_they_are(tmp_path):
    model = Model(lambda a, b: a, INPUTS, smooth=True)
    (text := tmp_path / "notes.txt").write_text("Notes, which are no database. " * 9)
    estimate(model, evaluations=(later := tmp_path / "later.db"))
    for path, statement in ((later, "PRAGMA user_version = 2"), ("other.db", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(tmp_path / path)) as database:
            database.execute(statement)
    faults = {text: "not a database", later: "format 2", tmp_path / "other.db": "another kind"}
    for path, message in faults.items():
        before = path.read_bytes()
        with pytest.raises(InputError, match=message):
            estimate(model, evaluations=path)
        assert path.read_bytes() == before
    with pytest.raises(InputError, match="cannot be used"):
        estimate(model, evaluations=tmp_path)
    with pytest.raises(InputError, match="only those of a Model"):
        estimate(Problem(), evaluations=tmp_path / "new.db")
