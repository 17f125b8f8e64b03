"""docs/contributing.md is enough: its three classes and three files make three new options."""

import shlex
import shutil
import sys

import pytest

import mdfem
from tests.cli.test_docs import blocks
from tests.commands import ROOT

# The checkout, as if the page's files had been added to it.
SCRIPT = """\
import pathlib, sys
import mdfem.cubature, mdfem.fields, mdfem.problem, mdfem.tracking.provenance
for package in (mdfem.cubature, mdfem.fields, mdfem.problem):
    package.__path__.append(package.__name__.replace(".", "/"))
mdfem.tracking.provenance.CONF = pathlib.Path("conf").resolve()
from mdfem.cli.main import main
main(["--help"])
sys.exit(main(sys.argv[1:]) or main([*sys.argv[1:], "cubature.multiplier=1267"]))
"""


def test_a_field_a_functional_and_a_rule_are_a_class_and_a_file_each(project):
    shutil.copytree(ROOT / "conf", project.folder / "conf")
    *files, (_, line) = blocks("contributing.md")
    for _, text in files:
        (path := project.folder / text.split()[1]).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    command = (sys.executable, "-P", "-c", SCRIPT)
    out = project.spawn(*shlex.split(line)[1:], command=command).ok().out
    assert len(files) == 6 and "field.step=1" in out and "cubature.multiplier=17797" in out

    same = mdfem.Problem(
        field=mdfem.FormulaField(mode="x^(2*j)/j^4"), functional=mdfem.Integral("x < 0.25")
    )
    expected = mdfem.estimate(same, rtol=1e-5).estimate
    first, second = (result["estimate"] for result in project.results())
    assert first != second and [first, second] == pytest.approx([expected] * 2, rel=1.1e-4)
