"""Provenance, `mdfem rerun` and `mdfem diff`."""

import hashlib
import json
import re
import shutil
import subprocess
import sys

import meshio
import numpy as np
import pytest

import mdfem
from tests.commands import QUICK, ROOT, Project, refused


def save_square(path):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.4, 0.5]])
    cells = [("triangle", np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]))]
    path.parent.mkdir(exist_ok=True)
    meshio.write(path, meshio.Mesh(points, cells))


def rewrite(folder, change):
    record = json.loads((folder / "result.json").read_text())
    change(record)
    (folder / "result.json").write_text(json.dumps(record))


def test_a_run_is_repeated_elsewhere_after_its_inputs_are_gone(project, tmp_path, capsys):
    mesh = project.folder / "mes données" / "carré, 1.xdmf"
    save_square(mesh)
    data = mesh.with_suffix(".h5").rename(project.folder / "above.h5")
    mesh.write_text(re.sub(r">[^<>]*\.h5:", ">../above.h5:", mesh.read_text()))
    result = project.result("domain.path=mes données/carré, 1.xdmf", "epsilon=1e-3", "seed=7")
    hashes = [hashlib.sha256(p.read_bytes()).hexdigest() for p in (mesh, data)]
    assert [entry["sha256"] for entry in result["inputs"]["domain.path"]] == hashes
    shutil.rmtree(mesh.parent), data.unlink()
    shutil.move(project.folders()[0], tmp_path / "kept")

    (tmp_path / "elsewhere").mkdir()
    other = Project(tmp_path / "elsewhere", capsys)
    for run in (result["run_id"][:8], tmp_path / "kept"):
        out = other.run("rerun", run, f"tracking.uri={project.database}").ok().out
        assert "identical" in out and "code: the same" in out and "environment: the same" in out
    assert (
        project.result(tmp_path / "kept" / "resolved_config.yaml")["estimate"] == result["estimate"]
    )
    assert project.runs()[1].data.tags["mdfem.rerun_of"] == result["run_id"]
    assert len({run.data.tags["mdfem.identity"] for run in project.runs()}) == 1

    next((tmp_path / "kept").rglob("*.h5")).write_bytes(b"other")
    refused(project.run("rerun", tmp_path / "kept"), "domain.path.*h5.*changed")


def test_a_randomised_run_is_identical_with_other_workers(project):
    result = project.result(*QUICK, "method=adaptive_single_level", "seed=5")
    assert "identical" in project.run("rerun", result["name"], "workers=2").ok().out
    assert project.results()[-1]["config"]["workers"] == 2


def test_changed_code_is_recorded_is_not_skipped_and_shows_in_a_rerun(project, tmp_path):
    checkout = tmp_path / "checkout"
    for name in ("mdfem", "conf"):
        shutil.copytree(ROOT / name, checkout / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / ".gitignore", checkout)

    def git(*words):
        who = ["-c", "user.name=t", "-c", "user.email=t@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", "-C", checkout, *who, *words], text=True).strip()

    git("init", "-q"), git("add", "."), git("commit", "-qm", "start")
    copy = {"env": {"PYTHONPATH": str(checkout)}, "command": (sys.executable, "-m", "mdfem")}
    project.spawn("-m", *QUICK, **copy).ok()
    ridge = checkout / "mdfem/integrand/ridge.py"
    ridge.write_text(ridge.read_text().replace("self._function(s=s)", "self._function(s=s) + 0.25"))
    (checkout / "mdfem/new.py").write_text("NEW = 1\n")
    assert "skipped" not in project.spawn("-m", *QUICK, **copy).ok().out

    clean, changed = project.folders()
    known = [json.loads((folder / "provenance.json").read_text()) for folder in (clean, changed)]
    assert [entry["code"]["uncommitted"] for entry in known] == [False, True]
    assert known[1]["code"]["commit"] == git("rev-parse", "HEAD")
    assert known[1]["code"]["version"] == mdfem.__version__
    assert known[1]["libraries"]["numpy"] == np.__version__
    git("apply", "--reverse", changed / "code.diff")
    assert git("status", "--porcelain") == ""

    done = project.run("rerun", changed)
    assert done.code == 1 and "differs by 0.25" in done.out
    assert "mdfem/integrand/ridge.py" in done.out and "mdfem/new.py" in done.out


def test_diff_shows_config_environment_and_results(project):
    first, second = project.result(*QUICK), project.result(*QUICK, "epsilon=1e-6")
    file = project.folders()[1] / "provenance.json"
    file.write_text(file.read_text().replace(f'"{np.__version__}"', '"1.0"'))
    out = project.run("diff", first["run_id"], file.with_name("result.json")).ok().out
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert "epsilon 0.001 -> 1e-06" in lines and "code: the same" in lines
    assert f"numpy {np.__version__} -> 1.0" in lines
    assert f"({second['estimate'] - first['estimate']:+.3g})" in out and "seed" not in out


def test_the_checks_are_in_the_summary_the_record_the_store_and_a_diff(project):
    assert "rare events" not in project.run("epsilon=0.05").ok().out
    out = project.run("epsilon=0.05", "functional.transform=s > 0.085").ok().out
    smooth, jump = project.results()
    assert smooth["unseen_probability"] is None
    assert 0 < jump["unseen_probability"] <= 0.003 and 0 < jump["check_cost"] < jump["cost"]
    assert f"a chance below {100 * jump['unseen_probability']:.3g}% can have been missed" in out
    assert f"{jump['check_cost'] / jump['cost']:.0%} of the cost only tested the answer" in out
    changes = project.run("diff", *project.folders()).ok().out
    for name in ("check_cost", "unseen_probability"):
        assert project.runs()[1].data.metrics[name] == jump[name]
        assert re.search(rf"{name} .* -> +{jump[name]}", changes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.update(format=99), "format 99.*Upgrade"),
        (lambda r: r.pop("config"), "damaged"),
        (lambda r: r["config"].update({"_target_": "os.getcwd"}), "no such key"),
        (lambda r: r["config"].update({"hydra.launcher._target_": "os.getcwd"}), "no such key"),
        (lambda r: r["config"].update(method="os.getcwd"), "method=os.getcwd"),
        (lambda r: r["config"].update(epsilon="${oc.env:HOME}"), "give a number"),
        (lambda r: r["inputs"].update(a=[{"file": "../x", "sha256": ""}]), "missing"),
    ],
)
def test_a_record_is_data(project, change, message):
    project.run(*QUICK).ok()
    rewrite(project.folders()[0], change)
    refused(project.run("rerun", project.folders()[0]), message)
    assert len(project.runs()) == 1


def test_a_record_from_before_a_key_existed_still_runs(project):
    project.run(*QUICK).ok()
    rewrite(project.folders()[0], lambda record: record["config"].pop("budget.memory_gb"))
    assert "identical" in project.run("rerun", project.folders()[0]).ok().out


def test_a_run_that_cannot_be_told_or_has_no_record_is_named(project):
    project.run(*QUICK).ok()
    name = project.result(*QUICK)["name"]
    refused(project.run("rerun", name), "2 runs")
    refused(project.run("rerun", "' or '1'='1"), "no such run")
    project.run("field.amplitude=3")
    refused(project.run("rerun", project.runs()[-1].info.run_id), "FAILED")
