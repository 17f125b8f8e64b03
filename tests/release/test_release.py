"""The two promises: what was written against a release runs, and what it stored opens whole.

Each release has a folder here, which make.py describes. Results of the methods that adapt are held
to their tolerances only, and a record may have gained keys.
"""

import json
import re
import runpy
import shlex
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mdfem.tracking.record import read_result
from tests.commands import QUICK, ROOT, Project
from tests.release.make import Release, folder_of
from tests.release.server import serving

RELEASES = [Release(path.parent) for path in sorted(Path(__file__).parent.glob("*/release.toml"))]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
first_release = pytest.mark.parametrize("release", RELEASES[:1], ids=lambda release: release.name)


def every_case(cases_of):
    """Run a test for each `case` that `cases_of` finds in each release."""
    pairs = [(release, case) for release in RELEASES for case in cases_of(release)]
    ids = [f"{release.name} {case}" for release, case in pairs]
    return pytest.mark.parametrize(("release", "case"), pairs, ids=ids)


@pytest.fixture(scope="module")
def url():
    with serving() as address:
        yield address


@pytest.fixture
def old(release, tmp_path, capsys, monkeypatch):
    """The release's project, unpacked."""
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    with tarfile.open(release.archive) as archive:
        archive.extractall(tmp_path, filter="data")
    return Project(tmp_path, capsys)


def stored(folder):
    return json.loads((folder / "result.json").read_text())


def tracked(project):
    """The folders that `mdfem.track` made. It names them by date and time."""
    return [folder for folder in project.folders() if folder.parent.name[0].isdigit()]


def server_key(record, url):
    """The key that tells a repeated run where its model is served today, if it has one."""
    return [f"integrand.url={url}"] if record["config"].get("integrand.url") else []


def assert_holds(new, before, path="record"):
    """All of `before` is in `new`, whose mappings may have further keys."""
    if isinstance(before, dict):
        for key in before:
            assert_holds(new[key], before[key], f"{path}.{key}")
    elif isinstance(before, list):
        for entries in zip(new, before, strict=True):
            assert_holds(*entries, path)
    else:
        assert new == before, path


def assert_agree(new, before):
    """The same problem and series, so that a report sets the two side by side, and its answers."""
    assert_holds(new["config"], {k: v for k, v in before["config"].items() if "." not in k})
    # A server's address is part of the fingerprints, and its port is new each time.
    if not before["config"].get("integrand.url"):
        for label in ("problem_id", "series_id"):
            assert new["labels"][label] == before["labels"][label]
    assert set(before) <= set(new)
    assert (new["converged"], new["reference"]) == (before["converged"], before["reference"])
    if before["kind"] == "plan":
        assert new["cost"] == pytest.approx(before["cost"], rel=1e-9)
    elif before["config"]["method"] in ("mdfem", "single_level"):
        assert new["estimate"] == pytest.approx(before["estimate"], rel=1e-9)
    else:
        assert_answers_agree(new, before, before["converged"])
        for name, output in before.get("outputs", {}).items():
            assert_answers_agree(new["outputs"][name], output, before["converged"])


def assert_answers_agree(new, before, converged):
    """Two answers that are each within a tolerance of the truth differ by at most twice that."""
    room = 2 * max(before["epsilon"], before["error_estimate"])
    assert new["estimate"] == pytest.approx(before["estimate"], abs=room)
    assert new["epsilon"] == pytest.approx(before["epsilon"], rel=0.2)
    assert set(before) <= set(new)
    if not (converged and "statistics" in before):
        return
    found, known = new["statistics"], before["statistics"]
    assert set(known) <= set(found)
    assert_holds(found, {k: known[k] for k in ("rtol", "levels", "thresholds") if k in known})
    rtol = 2 * known["rtol"]
    for key in known.keys() & {"variance", "standard_deviation"}:
        assert found[key] == pytest.approx(known[key], rel=rtol), key
    for key in known.keys() & {"sobol_first", "sobol_total"}:
        # How many variables are listed is the method's choice.
        assert found[key][:3] == pytest.approx(known[key][:3], abs=rtol), key
    if "quantiles" in known:
        room = rtol * known["standard_deviation"]
        assert found["quantiles"] == pytest.approx(known["quantiles"], abs=room)
    for k, p in enumerate(known.get("above", ())):
        assert found["above"][k] == pytest.approx(p, abs=rtol * max(min(p, 1 - p), 1e-4))


def assert_folders_agree(new, before):
    assert_agree(stored(new), stored(before))
    for name in ("resolved_config.yaml", "terms.csv", "fields.vtu", "modes.csv"):
        assert (new / name).exists() or not (before / name).exists(), name


@every_release
def test_the_archive_names_no_machine(old):
    for path in filter(Path.is_file, old.folder.rglob("*")):
        text = path.read_bytes().decode(errors="replace")
        assert not re.search(r"/(tmp|home|root|work|Users)/", text), path
        assert set(re.findall(r'"host": "([^"/]*)', text)) <= {"host"}, path
        assert set(re.findall(r'"boot": "([^"]*)', text)) <= {"0"}, path


@every_release
def test_the_program_gets_its_answers(release, old, url, monkeypatch, capsys):
    monkeypatch.chdir(old.folder)
    monkeypatch.setenv("MODEL_URL", url)
    earlier = tracked(old)
    runpy.run_path(str(release.program), run_name="__main__")
    answers = json.loads(capsys.readouterr().out)
    for name, (value, tolerance) in json.loads(Path("answers.json").read_text()).items():
        assert answers[name][0] == pytest.approx(value, abs=2 * tolerance), name
        # A relative tolerance moves with the value.
        assert answers[name][1] == pytest.approx(tolerance, rel=0.2), name
    later = [folder for folder in tracked(old) if folder not in earlier]
    for new, before in zip(later, earlier, strict=True):
        assert stored(new)["tracking"]["experiment"] == stored(before)["tracking"]["experiment"]
        # A record of Python code has no config file, and a fingerprint that depends on Python.
        if (before / "resolved_config.yaml").exists():
            assert_folders_agree(new, before)


@every_case(lambda release: release.commands)
def test_a_command_line_means_what_it_meant(release, case, old, url):
    done = old.run(*release.command(case, url, "new"))
    assert done.code == (3 if case == "stopped" else 0), done.err
    home = old.folder / folder_of(case)
    jobs = [path.parent.relative_to(home) for path in home.rglob("result.json")]
    assert jobs
    for job in jobs:
        assert_folders_agree(old.folder / "new" / job, home / job)


@every_case(lambda release: release.settings["flags"])
def test_a_flag_works(release, case, old):
    assert release.settings["flags"][case] in old.run(*shlex.split(case)).ok().out


@every_case(lambda release: release.settings["configs"])
def test_a_saved_config_runs(case, old, url):
    before = old.folder / folder_of(case.partition("/")[0])
    old.run(f"outputs/{case}", *server_key(stored(before), url), "hydra.run.dir=new").ok()
    assert_folders_agree(old.folder / "new", before)


@every_release
def test_the_records_open_whole(release, old):
    assert len(old.folders()) == release.settings["records"]
    for folder in old.folders():
        before = {k: v for k, v in stored(folder).items() if k not in ("format", "config")}
        assert_holds(record := read_result(folder), before)
        assert record["balance"] is record["check_cost"] is record["unseen_probability"] is None


@every_release
def test_the_store_lists_every_run(old):
    rows = {line.split()[0]: line for line in old.run("runs").ok().out.splitlines()[1:]}
    records = [record for record in old.results() if record["run_id"]]
    assert len(rows) == len(records) == len(old.folders()) - 1  # One is not logged yet.
    for record in records:
        status = "NOT CONVERGED" if record["converged"] is False else "FINISHED"
        for text in (record["tracking"]["experiment"], status, record["name"]):
            assert text in rows[record["run_id"][:8]]


@every_release
def test_a_report_shows_the_stored_figures(release, old):
    report = release.settings["report"]
    experiment = report["experiment"]
    old.run("report", "--out", "page", "--experiment", experiment, "--no-log").ok()

    def table(name, **matching):
        rows = pd.read_csv(old.folder / f"page/{name}.csv", dtype={"output": str})
        for key, value in matching.items():
            rows = rows[rows[key].fillna("") == value]
        return rows

    assert set(report["fits"]) <= set(table("exponents").method)
    records = [
        r for r in old.results() if r["run_id"] and r["tracking"]["experiment"] == experiment
    ]
    assert len(table("runs")) == len(records) > 0
    page = (old.folder / "page/index.html").read_text(encoding="utf-8")
    assert report["shows"] in page
    for record in records:
        run_id = record["run_id"]
        [run] = table("runs", run_id=run_id).itertuples()
        assert (run.name, run.method) == (record["name"], record["config"]["method"])
        assert run.cost == pytest.approx(record["cost"])
        for name, output in record.get("outputs", {}).items():
            [estimate] = table("answers", run_id=run_id, output=name).estimate
            assert estimate == pytest.approx(output["estimate"])
            found = output.get("statistics", {})
            for key in found.keys() & {"variance", "sobol_total", "quantiles", "above"}:
                values = table("statistics", run_id=run_id, output=name, statistic=key).value
                assert values.to_numpy() == pytest.approx(np.ravel(found[key])), key


@every_case(lambda release: release.settings["reruns"])
def test_a_run_is_repeated_from_the_store(release, case, old, url):
    before = stored(old.folder / folder_of(case))
    for path in old.folder.glob("*.*"):
        if path != old.database:
            path.unlink()
    keys = [*server_key(before, url), "workers=1", "hydra.run.dir=new"]
    done = old.run("rerun", before["run_id"] or folder_of(case), *keys)
    assert re.search("The (estimate|cost) (is identical|differs)", done.out), done.err
    assert_folders_agree(old.folder / "new", old.folder / folder_of(case))


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.name)
def test_a_tracked_run_is_repeated_unless_it_holds_code(old):
    for folder in tracked(old):
        done = old.run("rerun", "--json", stored(folder)["run_id"])
        if (folder / "resolved_config.yaml").exists():
            assert_agree(json.loads(done.out), stored(folder))
        else:
            assert done.code == 2 and "mdfem.track" in done.err, done.err


@every_release
def test_the_unlogged_result_is_logged_once(release, old):
    count = release.settings["records"]
    assert old.run("log").ok().out.count("logged as run") == 1
    assert old.run("log", "outputs", "multirun").ok().out.count("already logged") == count
    with closing(sqlite3.connect(old.database)) as connection:
        statuses = connection.execute("SELECT status FROM runs").fetchall()
    assert statuses == [("FINISHED",)] * (count + 1)  # The sweep has a run of its own.


@first_release
def test_an_old_run_is_compared_with_a_new_one(release, old):
    old.run(*release.command("planned", "", "new"), "seed=5").ok()
    out = old.run("diff", stored(old.folder / "outputs/planned")["run_id"][:8], "new").ok().out
    assert re.search(r"config:\n +seed +0 +-> +5\s*\ninputs: the same", out), out


@first_release
def test_a_rule_is_exported_as_it_was(old):
    flags = "--rule interlaced --dimension 32 --points 64 --interlacing 2 --decay 3"
    old.run("rule", "new.txt", *flags.split()).ok()
    new, before = ((old.folder / name).read_text() for name in ("new.txt", "rule.txt"))
    assert re.sub("#.*", "", new).split() == re.sub("#.*", "", before).split()


@first_release
def test_the_rule_cache_is_read(release, old):
    def entries():
        return {path: path.stat().st_mtime_ns for path in old.folder.glob("cache/*/*")}

    before = entries()
    words = shlex.split(release.settings["setup"][-1])
    old.spawn(*words, env={"MDFEM_CACHE_DIR": str(old.folder / "cache")}).ok()
    assert before and entries() == before


@first_release
def test_a_copy_of_the_primary_config_finds_its_callback_under_the_released_name(old):
    text = (ROOT / "conf/config.yaml").read_text(encoding="utf-8")
    (old.folder / "copied").mkdir()
    released = re.sub(r"_target_: \S+CarryOn", "_target_: mdfem.cli.compose.CarryOn", text)
    (old.folder / "copied/config.yaml").write_text(released, encoding="utf-8")
    old.run("--config-path", "copied", *QUICK).ok()
