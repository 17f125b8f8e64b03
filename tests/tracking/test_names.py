"""Keys and file names with signs that MLflow refuses or alters."""

import shutil
import string

from mlflow.utils.validation import _validate_metric_name, _validate_param_name

from mdfem.tracking.names import escape_keys, unescape_key
from mdfem.tracking.reader import read_runs
from tests.commands import ROOT

SIGNS = [*string.punctuation, " ", "\t", "é", "€", "😀", "%20", "%23", "%2F", "/2B", "/../", "//"]


def escape_key(key):
    return escape_keys([key], "sqlite:///mlflow.db")[key]


def test_keys_that_differ_in_case_or_accent_stay_apart_where_the_database_ignores_that():
    keys = ["outputs.U", "outputs.u", "outputs.ü", "outputs.Head"]
    assert list(escape_keys(keys, "postgresql://host").values()) == keys
    spelt = list(escape_keys(keys, "mysql://host").values())
    assert spelt == ["outputs./55", "outputs.u", "outputs./C3/BC", "outputs.Head"]


def test_keys_are_valid_and_distinct_and_can_be_read_back():
    keys = [f"boundary.a{one}{other}.value" for one in SIGNS for other in ("", *SIGNS)]
    long = [f"boundary.{'a' * k}{'+' * 100}{end}" for k in (0, 1, 2, 300) for end in "ab"]
    escaped = {escape_key(key) for key in keys + long}
    assert len(escaped) == len({*keys, *long})
    for key in escaped:
        _validate_param_name(key)
        _validate_metric_name(key)
        assert len(key) <= 250
    assert [unescape_key(escape_key(key)) for key in keys] == keys
    assert escape_key("boundary.Côte nord-1.value") == "boundary.Côte nord-1.value"


def test_parts_whose_names_differ_in_a_sign_keep_a_parameter_each(project):
    words = ["boundary.a/b.where=x<0.1", "boundary.a+b.where=x>0.9"]
    project.run(*words, "boundary.a/b.value=1", "boundary.a+b.value=2", "epsilon=1e-2").ok()
    (run,) = read_runs(project.store()).to_dict("records")
    assert (run["boundary.a/b.value"], run["boundary.a+b.value"]) == ("1", "2")
    inflow = project.results()[0]["balance"]["inflow"]
    assert inflow["a/b"] != inflow["a+b"]
    assert {name: run[f"balance.inflow.{name}"] for name in inflow} == inflow


def test_a_run_with_an_odd_file_name_is_repeated_and_resumed_from_the_store(project):
    name = "mesh#2 100%25?.msh"
    shutil.copyfile(ROOT / "tests/mesh/meshes/plate-41.msh", project.folder / name)
    sweep = ("-m", f"domain.path={name}", "epsilon=1e-2")
    run_id = project.result(*sweep)["run_id"]
    shutil.rmtree(project.folder / "multirun")
    assert "1 skipped" in project.run(*sweep).ok().out
    assert (project.folders()[0] / "inputs/domain" / name).is_file()
    assert "identical" in project.run("rerun", run_id).ok().out

    # The releases stored it under its own name.
    (stored,) = project.folder.glob(f"mlflow-artifacts/*/{run_id}/artifacts/inputs/by_hash/*")
    stored.rename(stored.with_name(name))
    stored.parent.rename(stored.parent.with_name("domain"))
    assert "identical" in project.run("rerun", run_id).ok().out
