"""Config files as people type and save them."""

import codecs

import pytest

from mdfem.cli.composition.overrides import translate
from mdfem.config.identity import labels_of
from mdfem.config.presets import as_recorded
from mdfem.config.records import write_config
from mdfem.config.schema import options
from tests.cli.configs import composed
from tests.commands import QUICK, refused

CLEAN = """\
# Café study
field:
  name: formula
  mode: "0.5*sin(j*pi*x)*j^-3"
source: 1 - x
fem: p2
epsilon: 1e-5
budget:
  solves: 1000
tracking:
  experiment: Café – première
"""
SAVED = {
    "utf-8 with a mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t").encode(),
    "hard spaces": CLEAN.replace("  ", "\xa0\xa0").encode(),
    "letter case": CLEAN.replace("p2", "P2").replace("formula", "Formula").encode(),
    "keys in capitals": CLEAN.replace("epsilon", "Epsilon").encode(),
    "a count as 1e3": CLEAN.replace("1000", "1e3").encode(),
    "typographic": CLEAN.replace("-", "−").replace('"0', "“0").replace('3"', "3”").encode(),
    "dotted keys": CLEAN.replace("budget:\n  ", "budget.").encode(),
    "document marks": f"---\n{CLEAN}...\n".encode(),
    "an implied group": CLEAN.replace("  name: formula\n", "").encode(),
    "a defaults list": CLEAN.replace(
        "fem: p2", "defaults:\n- override /fem: p2\n- _self_"
    ).encode(),
}
REFUSED = [
    ("epsilon: 0,001", "decimal comma"),
    ("epsilon: 1e-3\nseed: 1\nepsilon: 1e-4", "line 3: epsilon is a duplicate.*line 1"),
    ("field: hat\nfield:\n  name: sine", "line 3: field is a duplicate"),
    ("budget:\n  solves: 1\nbudget:\n  seconds: 1", "line 3: budget is a duplicate"),
    ("seed: 1\nepsilom: 1", "line 2: epsilom=1.*epsilon"),
    ("epsilon: [1e-3, 1e-4]", "add -m"),
    ("epsilon=1e-3", "key: value"),
    ("", "key: value"),
    ("seed: 1\n  source: [", "line 2.*not valid YAML"),
    ("field:\n  modes:\n    -0.3\n    -0.5*x", "line 2: field.modes.*`-0.3` lacks its space"),
    ("field.modes:\n  -0.3", "`- 0.3`"),
    ("field.modes:\n-0.3\n-0.5*x", "line 2.*lacks its space"),
    ("field.modes:\n  - 0.3\n  -0.5*x\nseed: 1", "line 3.*`-0.5\\*x` lacks its space"),
    ("source:\n  -1\n  -2*x", "lacks its space"),
    ("functional: point\nat: [0.5]", "line 2.*Did you mean functional.at"),
    ("source: 1 + ${oc.env:HOME}", "cannot call"),
    (r'source: "$\u200b{oc.env:HOME}"', "cannot call"),
    ("boundary.a.value: ${oc.env:HOME}", "cannot call"),
    ("field: {name: sine, _target_: os.getcwd}", "no such key"),
    ("format: 99", "format 99.*Upgrade"),
    ("source: !!python/object/apply:os.getcwd []", "data"),
    ("_target_: os.getcwd", "no such key"),
    ("hydra:\n  callbacks:\n    a:\n      _target_: os.getcwd", "hydra.callbacks.*command line"),
    ("hydra:\n  sweeper:\n    params:\n      hydra.launcher._target_: a", "no such key"),
    ("defaults:\n  - override hydra/launcher: joblib", "command line"),
    ("tracking:\n  experiment: ${oc.env:HOME}", "cannot call"),
    ("source: " + "[" * 600, "nested too deeply"),
    ("a: &a {b: *a}", "no config key"),
    ("#" * 1_000_001, "limit"),
]


def words_of(path):
    return sorted(translate(str(path), [], False, options).words)


@pytest.mark.parametrize("form", SAVED)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, capsys, form):
    (tmp_path / "clean.yaml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "other.yaml").write_bytes(SAVED[form])
    assert words_of(tmp_path / "other.yaml") == words_of(tmp_path / "clean.yaml")
    assert ("Windows-1252 gives tracking.experiment" in capsys.readouterr().err) == (
        form == "windows"
    )


def test_a_file_gives_the_result_of_the_same_keys_on_the_command_line(project):
    (project.folder / "étude 1.YML").write_bytes(SAVED["windows"])
    words = ("field.mode=0.5*sin(j*pi*x)*j^-3", "source=1 - x", "fem=p2", "epsilon=1e-5")
    typed, read = composed(*words), project.result("étude 1.YML")
    assert read["labels"]["series_id"] == labels_of(typed, {}, "estimate")["series_id"]
    assert "Café – première" in project.store().experiments().values()


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=lambda text: text[:25])
def test_what_is_wrong_with_a_file_is_named(empty, text, message):
    (empty.folder / "run.yaml").write_text(text)
    refused(empty.run("run.yaml"), "run.yaml", message)


@pytest.mark.parametrize(
    "words",
    [("problem=cookies", "epsilon=0.1"), QUICK, ("problem=hat_1d", "field.mode=0.3*x^j/j^2")],
)
def test_a_saved_config_is_the_config_of_its_run(project, words):
    first = project.result(*words)
    for name in ("resolved_config.yaml", ".hydra/config.yaml"):
        assert as_recorded(composed(file=project.folders()[0] / name)) == first["config"]


def test_the_command_line_wins_over_a_saved_config(tmp_path):
    write_config(composed("problem=hat_1d", "epsilon=1e-3", "reference.value=0.08"), {}, tmp_path)
    saved = tmp_path / "resolved_config.yaml"
    assert composed("seed=1", file=saved)["reference.value"] == 0.08
    assert composed("problem=sine_1d", file=saved) == composed("problem=sine_1d", "epsilon=1e-3")
    assert composed("field=formula", "field.mode=0.1/j^3", file=saved)["reference.value"] is None


@pytest.mark.parametrize("text", ["source:\n  -1", "source: x\n  -1\n  -2", "source: -1 -2*x"])
def test_a_minus_sign_is_not_taken_for_a_dash(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    assert composed(file=tmp_path / "a.yaml")["source"] == " ".join(text.split()[1:])


@pytest.mark.parametrize(
    ("modes", "doubtful"),
    [("[0,2*x]", True), ("[x, 1,25]", True), ("[0, 2*x]", False), ("[0.1,0.2,max(0,1)]", False)],
)
def test_a_list_that_may_hold_a_decimal_comma_gets_a_warning(tmp_path, capsys, modes, doubtful):
    (tmp_path / "a.yaml").write_text(f"field.modes: {modes}")
    assert composed(file=tmp_path / "a.yaml") == composed(f"field.modes={modes}")
    assert capsys.readouterr().err.count("decimal comma") == 2 * doubtful


def test_a_key_in_a_formula_stands_for_its_whole_value(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "field:\n  mode: ${field.amplitude}^2/j^${field.decay}\n  amplitude: -0.5\n"
        "source: 1 + x\nfunctional.weight: 2*${source}\nboundary.left.value: ${seed}"
    )
    config = composed("seed=3", "outputs.q.weight=exp(${source})", file=tmp_path / "a.yaml")
    assert config["field.mode"] == "(-0.5)^2/j^(2.0)" and config["boundary.left.value"] == "3"
    assert (config["functional.weight"], config["outputs.q.weight"]) == ("2*(1 + x)", "exp(1 + x)")
    assert composed("field.modes=[${seed}*x, 1]")["field.modes"] == ["(0)*x", "1"]


def test_a_file_can_describe_a_sweep(project):
    (project.folder / "study.yaml").write_text(
        "problem: reciprocal\nseed: [1, 2]\n"
        "hydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      epsilon: 1e-2,1e-3\n"
    )
    project.run("study.yaml").ok()
    jobs = {(result["config"]["seed"], result["epsilon"]) for result in project.results()}
    assert jobs == {(1, 1e-2), (1, 1e-3), (2, 1e-2), (2, 1e-3)}


def test_groups_of_the_users_own_are_found_and_hidden_ones_are_named(project):
    groups = project.folder / "mine" / "problem"
    groups.mkdir(parents=True)
    text = "# @package _global_\nproblem: heated\nsource: 2\n"
    for name in ("heated.yaml", "sine_1d.yaml", "other.yml"):
        (groups / name).write_text(text)
    (groups / "marked.yaml").write_text(text, encoding="utf-8-sig")
    done = project.run("--config-dir", "mine", "problem=heated").ok()
    assert project.results()[0]["config"]["source"] == "2"
    for warning in ("sine_1d.yaml is ignored", "other.yml is ignored", "marked.yaml has a byte"):
        assert warning in done.err
    project.run(project.folders()[0] / "resolved_config.yaml").ok()


def test_an_experiment_file_of_the_users_own_can_start_a_sweep(project):
    (project.folder / "mine/experiment").mkdir(parents=True)
    (project.folder / "mine/experiment/two.yaml").write_text(
        "# @package _global_\nhydra: {mode: MULTIRUN, sweeper: {params: {seed: '1,2'}}}\n"
    )
    project.run("-cd", "mine", "+experiment=two", *QUICK).ok()
    assert [result["name"].split()[0] for result in project.results()] == ["seed=1", "seed=2"]
