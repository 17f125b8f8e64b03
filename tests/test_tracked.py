"""Tracked runs from Python, in a real store."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import mdfem
from mdfem.tracking import sqlite
from mdfem.tracking.reader import read_runs
from tests.commands import ROOT, artifacts, blank_store, empty, project, refused  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::mdfem.MdfemWarning")


@pytest.fixture
def here(project, monkeypatch):  # noqa: F811
    monkeypatch.chdir(project.folder)
    return project


def ridge(scale):
    def exponential(variables, points):
        return np.exp(scale * points @ np.array(variables, dtype=float) ** -3)

    return mdfem.Function(exponential)


def test_a_preset_from_python_is_the_commands_run(here):
    typed = here.result("problem=hat_1d", "epsilon=1e-3", "fem=p2", "seed=4")
    result = mdfem.track(mdfem.Problem(field=mdfem.HatField(0.8, 2)), 1e-3, order=2, seed=4)
    tracked = here.results()[-1]
    assert result.estimate == tracked["estimate"] == typed["estimate"]
    assert (tracked["name"], tracked["error"]) == (typed["name"], typed["error"])
    assert list(read_runs(here.store()).series_id) == [typed["labels"]["series_id"]] * 2


def test_a_problem_of_formulas_is_repeated_from_its_record(here):
    shutil.copyfile(ROOT / "tests/mesh/meshes/plate-41.msh", "plate.msh")
    problem = mdfem.Problem(
        mdfem.MeshFile("plate.msh"),
        mdfem.FormulaField(modes=("x/4", 0.1), anisotropy=np.array([1.0, 2.0])),
        source=2,
        boundary={"left": mdfem.Boundary(value=1), "top": mdfem.Boundary()},
        outputs={"hot": mdfem.Output(mdfem.Integral("x", transform="s^2"), rtol=0.1)},
    )
    mdfem.track(problem, rtol=0.1, budget=mdfem.Budget(seconds=500), cubature="gauss")
    (here.folder / "plate.msh").unlink()
    assert here.run("rerun", here.results()[0]["run_id"]).ok().out.count("is identical") == 2


def test_a_function_is_logged_reported_and_told_from_another(here):
    for epsilon in (1e-3, 1e-5):
        result = mdfem.track(ridge(1), epsilon, name="my solver", experiment="own")
    mdfem.track(ridge(2), 1e-3, uri=here.database, experiment="own")
    runs = read_runs(here.store(), ["own"])
    assert runs.estimate[1] == result.estimate and set(runs.status) == {"FINISHED"}
    assert runs.series_id[0] == runs.series_id[1] != runs.series_id[2]
    assert runs.problem_label[0] == "my solver" and "exponential-" in runs.problem_label[2]
    assert artifacts(here.store(), here.runs()[0]) >= {"result.json", "terms.csv"}
    here.run("report", "--no-log").ok()
    assert "my solver" in (here.folder / "report/index.html").read_text(encoding="utf-8")
    assert "integrand.function" in here.run("diff", *here.folders()[1:]).ok().out
    refused(here.run("rerun", runs.run_id[0]), "Python code")


def test_callables_in_a_problem_count_for_its_identity(here):
    for source in (lambda x: x[0], lambda x: 2 * x[0]):
        field = mdfem.FormulaField(modes=[lambda x: x[0] / 2, "0.1"])
        mdfem.track(mdfem.Problem(field=field, source=source), 1e-2)
    assert read_runs(here.store()).problem_id.nunique() == 2
    refused(here.run("rerun", here.folders()[0]), "Python code")


def test_a_failure_is_raised_and_recorded(here):
    with pytest.raises(mdfem.IntegrandError):
        mdfem.track(mdfem.Function(lambda u, y: 1 / 0))
    with pytest.raises(mdfem.InputError, match="epsilon"):
        mdfem.track(ridge(1), -1)
    assert [run.info.status for run in here.runs()] == ["FAILED"]


def test_a_locked_store_loses_no_result(here, monkeypatch):
    monkeypatch.setattr(sqlite, "LOCK_SECONDS", 0.05)
    with closing(sqlite3.connect(here.database)) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        with pytest.warns(mdfem.MdfemWarning, match="mdfem log"):
            result = mdfem.track(ridge(1), 1e-3)
    here.run("log").ok()
    assert here.runs()[0].data.metrics["estimate"] == result.estimate


def test_only_track_loads_mlflow_and_nothing_loads_hydra(here):
    script = """
import os, sys, mdfem
function = mdfem.Function(lambda u, y: y[:, 0] ** 2, dimension=1)
mdfem.estimate(function, 1e-3), mdfem.track
assert not {"mlflow", "hydra"} & set(sys.modules) and os.listdir() == ["mlflow.db"]
mdfem.track(function, 1e-3)
assert "hydra" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert len(here.runs()) == 1


def test_a_model_is_known_by_its_function_laws_fields_and_mesh(here):
    def f(mesh, k, a):
        return {"main": a * k(mesh.p[:, 0]), "twice": 2 * a}

    def model(high):
        fields = {"k": mdfem.SineField(0.1, 4)}
        return mdfem.Model(f, {"a": stats.uniform(0, high)}, fields, domain, smooth=True)

    domain = mdfem.MeshFile(ROOT / "examples/aquifer.msh")
    for high in (1, 1, 2):
        np.random.random()  # noqa: NPY002
        mdfem.track(model(high), 1e-2)
    first, again, other = here.results()
    assert other["outputs"]["twice"]["estimate"] == pytest.approx(2, abs=1e-2)
    ids = [record["labels"]["problem_id"] for record in (first, again, other)]
    assert ids[0] == ids[1] != ids[2] and here.count("FINISHED") == 3
