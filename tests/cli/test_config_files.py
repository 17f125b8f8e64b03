"""Config files as people type and save them."""

import codecs
import random

import pytest

from mdfem.cli.overrides import translate
from mdfem.config.schema import options
from mdfem.errors import InputError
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
    ("format: 99", "format 99.*Upgrade"),
    ("source: !!python/object/apply:os.getcwd []", "data"),
    ("_target_: os.getcwd", "no such key"),
    ("hydra:\n  callbacks:\n    a:\n      _target_: os.getcwd", "hydra.callbacks.*command line"),
    ("hydra:\n  sweeper:\n    params:\n      hydra.launcher._target_: a", "no such key"),
    ("defaults:\n  - override hydra/launcher: joblib", "command line"),
    ("tracking:\n  experiment: ${oc.env:HOME}", "cannot call"),
    ("source: " + "[" * 5000, "nested too deeply"),
    ("a: &a {b: *a}", "no config key"),
    ("#" * 1_000_001, "limit"),
]


def words_of(path):
    return sorted(translate(str(path), [], False, options).words)


@pytest.mark.parametrize("form", SAVED)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "clean.yaml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "other.yaml").write_bytes(SAVED[form])
    assert words_of(tmp_path / "other.yaml") == words_of(tmp_path / "clean.yaml")


def test_a_file_gives_the_result_of_the_same_keys_on_the_command_line(project):
    (project.folder / "étude 1.YML").write_bytes(SAVED["windows"])
    words = ("field.mode=0.5*sin(j*pi*x)*j^-3", "source=1 - x", "fem=p2", "epsilon=1e-5")
    typed, read = project.result(*words), project.result("étude 1.YML")
    assert read["estimate"] == typed["estimate"]
    assert read["labels"]["series_id"] == typed["labels"]["series_id"]
    assert "Café – première" in project.store().experiments().values()


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=lambda text: text[:25])
def test_what_is_wrong_with_a_file_is_named(empty, text, message):
    (empty.folder / "run.yaml").write_text(text)
    refused(empty.run("run.yaml"), "run.yaml", message)


@pytest.mark.parametrize("name", ["resolved_config.yaml", ".hydra/config.yaml"])
@pytest.mark.parametrize(
    "words",
    [("problem=cookies", "epsilon=0.1"), QUICK, ("problem=hat_1d", "field.mode=0.3*x^j/j^2")],
)
def test_a_saved_config_repeats_its_run(project, words, name):
    first = project.result(*words)
    again = project.result(project.folders()[0] / name)
    assert again["run_id"] != first["run_id"]
    assert (again["config"], again["estimate"]) == (first["config"], first["estimate"])


def test_the_command_line_wins_over_a_saved_config(project):
    project.run("problem=hat_1d", "epsilon=1e-3", "reference.value=0.08").ok()
    saved = project.folders()[0] / "resolved_config.yaml"
    assert project.result(saved, "seed=1")["reference"] == 0.08
    other = project.result(saved, "problem=sine_1d")
    assert (other["labels"]["problem_label"], other["epsilon"]) == ("sine_1d", 1e-3)
    assert project.result(saved, "field=formula", "field.mode=0.1/j^3")["reference"] is None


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


def test_no_damage_to_a_file_gets_past_the_reader_as_a_crash(tmp_path):
    generator, path = random.Random(0), tmp_path / "fuzz.yaml"
    pieces = [*"[]{}:,-'\"&*!|>#?%$\\\n\t \0é", "${", "null", "1e999", "hydra", "defaults"]
    outcomes = set()
    for _ in range(1500):
        text = list(CLEAN)
        for _ in range(generator.randint(1, 4)):
            start = generator.randrange(len(text))
            text[start : start + generator.choice([0, 1, 9])] = generator.choice(pieces)
        path.write_text("".join(text), encoding="utf-8")
        try:
            outcomes.add(type(words_of(path)))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {list, InputError}
