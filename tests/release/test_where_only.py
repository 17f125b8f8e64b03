"""Up to format 2, a boundary part with only `where` let nothing through. Now it only measures.

For −a·u″ = 1 on (0, 1) with a = 1 + y/2 and u(0) = 0, the mean of ∫u is E[1/a]/3 if nothing flows
through the right end, and E[1/a]/12 if u = 0 there.
"""

import json
import math
import re

import pytest

WALL = 2 * math.log(5 / 3) / 3
FIXED = WALL / 4
WORDS = ("field.modes=[0.5]", "boundary.end 1.where=x>0.99", "epsilon=1e-4")


def answer(project, *words):
    return pytest.approx(project.result(*words)["estimate"], abs=1e-4)


@pytest.fixture
def folder(project):
    """The folder of a run with such a part, in today's format."""
    assert answer(project, *WORDS) == FIXED
    return project.folders()[0]


def backdate(folder):
    for name in ("result.json", "resolved_config.yaml"):
        text = (folder / name).read_text(encoding="utf-8")
        (folder / name).write_text(re.sub(r'(format"?:) 3', r"\1 2", text), encoding="utf-8")


@pytest.mark.parametrize("name", ["resolved_config.yaml", ".hydra/config.yaml"])
def test_a_saved_config_keeps_the_meaning_of_its_format(project, folder, name):
    assert answer(project, folder / name) == FIXED
    backdate(folder)
    assert "boundary.end 1.inflow=0 is added" in project.run(folder / name).ok().err
    assert project.results()[-1]["estimate"] == pytest.approx(WALL, abs=1e-4)
    assert answer(project, project.folders()[-1] / name) == WALL


def test_the_command_line_still_changes_an_old_config(project, folder):
    backdate(folder)
    saved = folder / "resolved_config.yaml"
    assert answer(project, saved, "boundary.end 1.value=0") == FIXED
    assert answer(project, saved, "boundary.end 1.where=null") == FIXED
    assert answer(project, saved, "boundary.start.where=x<0.01") == WALL


def test_a_rerun_keeps_the_meaning_of_its_format(project, folder):
    assert "is identical" in project.run("rerun", folder).ok().out
    backdate(folder)
    record = json.loads(project.run("rerun", "--json", folder).out)
    assert record["estimate"] == pytest.approx(WALL, abs=1e-4)
    assert (record["format"], record["config"]["boundary.end 1.inflow"]) == (3, "0")


def test_a_report_cannot_take_the_two_meanings_for_one_problem(project):
    """The fingerprint is the one that the second release gave these keys."""
    record = project.result("field.modes=[0.5]", "boundary.end.where=x>0.99")
    assert record["labels"]["problem_id"] != "577f9bb34791ed29"
