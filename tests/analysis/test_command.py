"""`mdfem report` as a real process, on a real store."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

from mdfem.cli.commands.report import main
from mdfem.errors import InputError
from mdfem.tracking.reader import read_runs
from mdfem.tracking.store import open_store
from mdfem.tracking.view import save_view

EXPERIMENT = "it's <mine> & 100%"


def mdfem(folder, *words):
    command = [Path(sys.executable).with_name("mdfem"), *words]
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A folder with a sweep, of which one run is marked as killed, and its report."""
    folder = tmp_path_factory.mktemp("project")
    sweep = ["problem=hat_1d_sparse", "method=mdfem,single_level", "epsilon=1e-1,1e-2,1e-3,1e-4"]
    mdfem(folder, "-m", *sweep, f'tracking.experiment="{EXPERIMENT}"')
    store = open_store(f"sqlite:///{folder}/mlflow.db")
    store.client.set_terminated(read_runs(store).run_id.iloc[-1], "KILLED")
    return folder, store, mdfem(folder, "report", "--out", "my report", "--experiment", EXPERIMENT)


def test_the_exponents_are_those_of_the_finished_runs(project):
    folder, store, printed = project
    table = pd.read_csv(folder / "my report/exponents.csv", index_col="method")
    assert list(table.runs) == [4, 3]
    assert list(table.problem) == ["hat_1d_sparse"] * 2
    assert list(table.a_mdfem) == pytest.approx([0.422764] * 2, abs=1e-6)
    assert list(table.a_sl) == pytest.approx([0.436667] * 2, abs=1e-6)
    for method, runs in read_runs(store).query("status == 'FINISHED'").groupby("method"):
        slope = linregress(-np.log(runs.epsilon), np.log(runs.cost)).slope
        assert table.exponent[method] == pytest.approx(slope)
        assert f"{slope:.3f} [" in printed
    assert "Left out: 1 killed" in printed
    assert printed.splitlines()[-1] == f"Report: {folder.resolve() / 'my report/index.html'}"


def test_figures_have_the_fonts_that_journals_take(project):
    files = [path.read_bytes() for path in project[0].glob("my report/figures/**/*.pdf")]
    assert files and all(b"/FontFile2" in pdf and b"/Type3" not in pdf for pdf in files)


def test_the_report_is_logged_and_is_not_a_run_to_fit(project):
    _, store, _ = project
    (run,) = store.runs([store.experiment_id(EXPERIMENT)], "tags.`mdfem.kind` = 'report'")
    files = {file.path for file in store.client.list_artifacts(run.info.run_id)}
    assert {"index.html", "exponents.csv", "figures", "tables", "run_ids.txt"} <= files
    assert len(read_runs(store)) == 8


def test_the_first_view_shows_rounded_answers_against_what_was_swept(project):
    _, store, _ = project
    save_view(store, EXPERIMENT)
    experiment = store.client.get_experiment_by_name(EXPERIMENT)
    view = json.loads(experiment.tags["mlflow.sharedViewState.mdfem"])
    assert view["selectedColumns"][:2] == ["tags.`answer`", "tags.`off_by`"]
    assert view["compareRunCharts"][0]["xaxis"] == {"key": "method", "type": "PARAM"}
    for run in store.runs([experiment.experiment_id], view["searchFilter"]):
        value, error = map(float, run.data.tags["answer"].split(" ± "))
        assert abs(value - run.data.metrics["estimate"]) < error / 10


def test_a_new_report_replaces_the_last_and_nothing_else(project, tmp_path):
    folder, store, _ = project
    out = shutil.copytree(folder / "my report", tmp_path / "out")
    with (out / ".mdfem-report").open("a") as manifest:
        manifest.write("\nfigures/stale.png")
    for name in ("stale", "mine"):
        (out / f"figures/{name}.png").write_text(name)
    assert main(["--out", str(out), "--no-log", f"tracking.uri={store.uri}"]) == 0
    assert (out / "figures/mine.png").read_text() == "mine"
    assert not (out / "figures/stale.png").exists()


def test_mistakes_are_named(project, tmp_path):
    _, store, _ = project
    (tmp_path / "index.html").write_text("mine")
    for words, message in [
        (["--out", tmp_path], "index.html is there and is not from a report"),
        (["--out", tmp_path / "index.html"], "this is a file"),
        (["--out", tmp_path / "new", "--experiment", "other"], "other"),
    ]:
        with pytest.raises(InputError, match=message):
            main([*map(str, words), f"tracking.uri={store.uri}"])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
