"""The tutorial runs as written, and the config reference agrees with the schema."""

import csv
import re
import shlex
import subprocess
import sys

from mdfem.cli.presets import preset
from mdfem.cli.schema import GROUPS, KEYS, options, typed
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


def test_the_reference_has_every_key_with_its_default_and_options():
    text = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w.]+)` \|(?: `(.*?)`)? \|(.*)", text, re.MULTILINE)
    assert {key: typed(key, default or None) for key, default, _ in rows} == preset()
    assert len(rows) == len(KEYS)
    for key, _, values in rows:
        assert key not in GROUPS or all(f"`{option}`" in values for option in options(key))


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
