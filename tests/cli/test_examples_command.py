"""`mdfem examples` copies the examples out."""

from tests.commands import ROOT, refused


def test_the_examples_are_copied_and_nothing_is_overwritten(project):
    folder = project.folder / "examples"
    project.run("examples").ok()
    shipped = {p.name: p.read_bytes() for p in (ROOT / "examples").iterdir() if p.is_file()}
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == shipped

    (folder / "aquifer.yaml").write_text("mine")
    (folder / "eigenvalue.py").unlink()
    out = project.run("examples", "examples").ok().out
    assert "aquifer.yaml: left as it is" in out and "eigenvalue.py: written" in out
    assert (folder / "aquifer.yaml").read_text() == "mine"
    refused(project.run("examples", "examples/aquifer.yaml"), "a file is in the way")
