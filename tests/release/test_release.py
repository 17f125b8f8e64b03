"""The two promises: what was written against release 0.1.0 runs, and what it stored opens whole.

See make.py for the archive. Estimates of the methods that adapt are held to their tolerance only.
"""

import json
import re
import runpy
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from mdfem.tracking.reader import read_runs, read_terms
from mdfem.tracking.record import read_result
from mdfem.tracking.store import open_store
from tests.commands import Project
from tests.release.make import CACHED, HERE, commands, folder_of

SINGLE = [name for name in commands() if name != "sweep"]


def unpack(folder):
    with tarfile.open(HERE / "project.tar.xz") as archive:
        archive.extractall(folder, filter="data")


@pytest.fixture
def old(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    unpack(tmp_path)
    return Project(tmp_path, capsys)


def stored(folder):
    return json.loads((folder / "result.json").read_text())


def assert_agree(new, before):
    """The same problem and series, so that a report sets the two side by side, and its answer."""
    assert {key: new["config"].get(key) for key in before["config"] if "." not in key} == {
        key: value for key, value in before["config"].items() if "." not in key
    }
    for label in ("problem_id", "series_id"):
        assert new["labels"][label] == before["labels"][label]
    assert set(before) <= set(new)
    assert (new["converged"], new["reference"]) == (before["converged"], before["reference"])
    if before["kind"] == "plan":
        assert new["cost"] == pytest.approx(before["cost"], rel=1e-9)
    elif before["config"]["method"] in ("mdfem", "single_level"):
        assert new["estimate"] == pytest.approx(before["estimate"], rel=1e-9)
    else:
        room = 2 * max(before["epsilon"], before["error_estimate"])
        assert new["estimate"] == pytest.approx(before["estimate"], abs=room)


def test_the_archive_names_no_machine(old):
    for path in filter(Path.is_file, old.folder.rglob("*")):
        text = path.read_bytes().decode(errors="replace")
        assert not re.search(r"/(tmp|home|root|work|Users)/", text), path
        assert set(re.findall(r'"host": "([^"/]*)', text)) <= {"host"}, path


def test_the_program_gets_its_answers(old, monkeypatch, capsys):
    monkeypatch.chdir(old.folder)
    runpy.run_path(str(HERE / "program.py"), run_name="__main__")
    answers = json.loads(capsys.readouterr().out)
    for name, (estimate, epsilon) in json.loads(Path("answers.json").read_text()).items():
        assert answers[name] == [pytest.approx(estimate, abs=2 * epsilon), epsilon], name


@pytest.mark.parametrize("name", SINGLE)
def test_a_command_line_means_what_it_meant(old, name):
    done = old.run(*commands()[name], "hydra.run.dir=new")
    assert done.code == (3 if name == "stopped" else 0), done.err
    assert_agree(stored(old.folder / "new"), stored(old.folder / folder_of(name)))


def test_a_sweep_means_what_it_meant(old):
    old.run(*commands()["sweep"], "hydra.sweep.dir=new").ok()
    for job in "012345":
        assert_agree(stored(old.folder / "new" / job), stored(old.folder / "multirun/sweep" / job))


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("--help", "epsilon"),
        ("-h", "epsilon"),
        ("help", "epsilon"),
        ("--version", "mdfem"),
        ("--cfg job --resolve epsilon=0.25", "epsilon: 0.25"),
        ("-c all -p budget", "memory_gb"),
        ("--cfg hydra --package hydra.launcher hydra/launcher=joblib", "n_jobs"),
        ("--info defaults", "adaptive_mdfem"),
        ("-i searchpath -cd own", "own"),
        ("-c job --config-name config", "epsilon"),
        ("-c job -cn config problem=sine_1d", "sine"),
        ("plan --multirun problem=hat_1d_sparse epsilon=1e-2,1e-3", "eps=1e-3"),
        ("-m plan problem=hat_1d_sparse seed=range(2)", "mdfem"),
        ("ui --help", "--port"),
    ],
)
def test_a_flag_works(old, words, shown):
    assert shown in old.run(*words.split()).ok().out


def test_a_rule_is_exported_as_it_was(old):
    flags = "--rule interlaced --dimension 32 --points 64 --interlacing 2 --decay 3"
    old.run("rule", "new.txt", *flags.split()).ok()
    new, before = ((old.folder / name).read_text() for name in ("new.txt", "rule.txt"))
    assert re.sub("#.*", "", new).split() == re.sub("#.*", "", before).split()


@pytest.mark.parametrize(
    "file",
    [f"{name}/resolved_config.yaml" for name in ("default", "mesh", "matern", "rule", "theory")]
    + [f"{name}/.hydra/config.yaml" for name in ("planned", "mesh", "ridge", "file")],
)
def test_a_saved_config_runs(old, file):
    old.run(f"outputs/{file}", "hydra.run.dir=new").ok()
    before = stored(old.folder / folder_of(file.partition("/")[0]))
    assert_agree(stored(old.folder / "new"), before)


def test_the_store_and_its_records_open_whole(old):
    store = open_store(str(old.database))
    runs = read_runs(store).set_index("run_id")
    folders = [folder for folder in old.folders() if folder.name != "unlogged"]
    assert len(runs) == len(folders) == 21 and set(runs.experiment) == {"mdfem", "other"}
    for folder in folders:
        before, record = stored(folder), read_result(folder)
        for key in set(before) - {"format", "config"}:
            assert record[key] == before[key], key
        run = runs.loc[before["run_id"]]
        assert (run.status, run.cost) == ("FINISHED", before["cost"])
        assert (run["name"], run.method) == (before["name"], before["config"]["method"])
        assert len(read_terms(store, before["run_id"])) == len(pd.read_csv(folder / "terms.csv"))


@pytest.mark.parametrize("name", ["mesh", "ridge", "rule", "theory", "own", "plan", "unlogged"])
def test_a_run_is_repeated_from_the_store(old, name):
    before = stored(old.folder / folder_of(name))
    (old.folder / "plate.msh").unlink()
    (old.folder / "rule.txt").unlink()
    done = old.run("rerun", before["run_id"] or folder_of(name), "workers=1", "hydra.run.dir=new")
    assert re.search("The (estimate|cost) (is identical|differs)", done.out), done.err
    assert_agree(stored(old.folder / "new"), before)


def test_an_old_run_is_compared_with_a_new_one(old):
    old.run(*commands()["planned"], "seed=5", "hydra.run.dir=new").ok()
    out = old.run("diff", stored(old.folder / "outputs/planned")["run_id"][:8], "new").ok().out
    assert re.search(r"config:\n +seed +0 +-> +5\s*\ninputs: the same", out), out


def test_the_unlogged_result_is_logged_once(old):
    assert old.run("log").ok().out.count("logged as run") == 1
    assert old.run("log", "outputs", "multirun").ok().out.count("already logged") == 22
    with closing(sqlite3.connect(old.database)) as connection:
        statuses = connection.execute("SELECT status FROM runs").fetchall()
    assert statuses == [("FINISHED",)] * 23


def test_a_report_fits_the_old_sweep(old):
    old.run("report", "--out", "page", "--experiment", "mdfem", "--no-log").ok()
    assert "hat_1d_sparse" in (old.folder / "page/index.html").read_text(encoding="utf-8")
    assert {"mdfem", "single_level"} <= set(pd.read_csv(old.folder / "page/exponents.csv").method)


def test_the_rule_cache_is_read(old):
    def entries():
        return {path: path.stat().st_mtime_ns for path in old.folder.glob("cache/*/*")}

    before = entries()
    old.spawn(*CACHED, env={"MDFEM_CACHE_DIR": str(old.folder / "cache")}).ok()
    assert before and entries() == before
