"""The tutorial runs as written, and the config reference agrees with the schema."""

import csv
import re
import shlex
import subprocess
import sys

from mdfem.cli.main import commands
from mdfem.config.schema import LISTED, explained
from tests.commands import ROOT


def blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def test_the_tutorial_leads_from_a_mesh_to_a_report(project):
    for language, text in blocks("tutorial.md"):
        if language != "sh":
            (project.folder / text.split()[1]).write_text(text)
            continue
        for program, *words in map(shlex.split, text.splitlines()):
            if program == "mdfem":
                done = project.run(*words).ok()
                assert done.err == ""
            else:
                program = sys.executable if program == "python" else program
                subprocess.run([program, *words], cwd=project.folder, check=True)
    assert "The estimate is identical" in done.out
    assert (project.folder / "first/pictures/field.png").exists()
    with (project.folder / "report/exponents.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert sorted(row["method"] for row in rows) == ["adaptive_mdfem", "multilevel"]
    assert all(float(row["exponent"]) > 0 for row in rows)
    best = project.results()[-1]["estimate"]
    assert all(abs(r["estimate"] - best) <= r["epsilon"] + 1e-5 for r in project.results())


def test_the_reference_has_the_row_that_conf_declares_for_each_key():
    text = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    rows = set(re.findall(r"^\| `[\w.]+` \|.*", text, re.MULTILINE))
    assert rows == set(map(row, LISTED))


def row(key):
    default, meaning = explained(key)
    return f"| `{key}` | {default and f'`{default}` '}| {meaning} |"


def test_help_names_every_command_and_key(empty):
    out = empty.run("--help").ok().out
    assert all(f"\n  mdfem {name}" in out for name in commands())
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
