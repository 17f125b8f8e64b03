"""The tutorial runs as written, and the config reference agrees with the schema."""

import re
import shlex
import shutil

import pytest

import mdfem
from mdfem.cli.main import COMMANDS
from mdfem.config.schema import LISTED, explained
from tests.cli.configs import problem_of
from tests.commands import ROOT


def blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def test_the_tutorial_leads_from_a_gmsh_file_to_a_report(project):
    for path in (ROOT / "examples").glob("aquifer.*"):
        shutil.copy(path, project.folder)
    for language, text in blocks("tutorial.md"):
        if language != "sh":
            assert text in (project.folder / f"aquifer.{language}").read_text()
            continue
        for _, *words in map(shlex.split, text.splitlines()):
            done = project.run(*words).ok()
            assert done.err == ""
    assert done.out.count("is identical") == 2
    assert (project.folder / "first/pictures/field.png").exists()
    assert "aquifer" in (project.folder / "report/index.html").read_text(encoding="utf-8")
    low, middle, high, first = project.results()
    assert first["estimate"] == pytest.approx(7.7, abs=0.1) and first["mesh"]["cells"] == 140
    assert low["estimate"] < middle["estimate"] < high["estimate"]
    for result in (low, middle, high):
        assert result["outputs"]["well"]["estimate"] == pytest.approx(46.69, abs=0.03)
    # By hand: the mean transmissivity times the gradient, and half of the rain.
    assert low["estimate"] == pytest.approx((30 * 20 + 5 * 22.5) * 3 / 300 + 0.3, rel=0.03)


def test_the_reference_has_the_row_that_conf_declares_for_each_key():
    text = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    rows = set(re.findall(r"^\| `[\w.]+` \|.*", text, re.MULTILINE))
    assert rows == set(map(row, LISTED))


def row(key):
    default, meaning = explained(key)
    return f"| `{key}` | {default and f'`{default}` '}| {meaning} |"


def test_the_examples_of_uncertain_inputs_run(tmp_path):
    results = []
    for text in [text for language, text in blocks("inputs.md") if language == "yaml"]:
        (tmp_path / "a.yaml").write_text(text, encoding="utf-8")
        results.append(mdfem.estimate(problem_of(file=tmp_path / "a.yaml"), rtol=1e-2))
    wall, layers = results
    # u(1) = (k·inner + q/2 + 5·h)/(k + h), integrated by Gauss rules.
    assert wall.estimate == pytest.approx(9.655578, rel=1e-2) and layers.converged
    assert wall.outputs["drop"].estimate == pytest.approx(21 - 9.655578, rel=1e-2)


def test_help_names_every_command_and_key(empty):
    out = empty.run("--help").ok().out
    assert all(f"\n  mdfem {name}" in out for name in COMMANDS)
    assert all(re.search(rf"^  {key}[= ]", out, re.MULTILINE) for key in LISTED)


def test_the_references_examples_compose(empty):
    for language, text in blocks("config.md"):
        if language == "yaml":
            (empty.folder / "example.yaml").write_text(text)
            assert "point" in empty.run("example.yaml", "--cfg", "job").ok().out
        elif language == "sh":
            assert (
                "0.3*(x < 0.4)"
                in empty.run(*shlex.split(text.split("\n")[0])[1:], "-c", "job").ok().out
            )
