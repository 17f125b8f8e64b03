"""`integrand=python`: a model from the user's file, which only the command line can name."""

import json
import math

import pytest

from tests.commands import ROOT, refused

MODEL = """\
from pathlib import Path

from factors import scaled

Path("loaded").touch()


def product(k, q):
    return {"product": scaled(k * q), "k": k}


def other(k, q):
    return k + q


def width(mesh, k, a):
    return k * a(mesh.p[:, 0]) * mesh.p[0].max()


if __name__ == "__main__":
    raise RuntimeError
"""
PYTHON = ("integrand=python", "integrand.model=code/model.py:product")
KEYS = ("inputs.k=normal(1,1)", "inputs.q=normal(2,1)", "integrand.smooth=true", "epsilon=1e-3")


@pytest.fixture
def here(project):
    (project.folder / "code").mkdir()
    (project.folder / "code/model.py").write_text(MODEL)
    (project.folder / "code/factors.py").write_text("def scaled(x):\n    return 2 * x\n")
    return project


def test_a_sweep_resumes_until_the_function_or_what_it_imports_changes(here):
    sweep = ("-m", *PYTHON, *KEYS, "integrand.vectorized=true", "correlation.k.q=0,0.5")
    here.run(*sweep).ok()
    assert [own["estimate"] for own in here.results()] == pytest.approx([4, 5], abs=1e-3)
    first = here.results()[0]
    assert first["config"]["domain"] is None and "product-" in first["name"]
    assert "2 skipped" in here.run(*sweep).ok().out
    assert "2 computed" in here.run(*sweep, "integrand.model=code/model.py:other").ok().out
    (here.folder / "code/factors.py").write_text("def scaled(x):\n    return 10 * x\n")
    assert "2 computed" in here.run(*sweep).ok().out
    assert here.results()[-1]["estimate"] == pytest.approx(25, abs=1e-3)


def test_workers_get_the_function_and_its_imports(here):
    words = (*PYTHON, *KEYS, "method=adaptive_single_level", "epsilon=1e-2", "--json")
    alone, shared = (json.loads(here.run(*words, f"workers={n}").ok().out) for n in (1, 2))
    assert alone["estimate"] == shared["estimate"] and not shared["warnings"]


def test_a_model_gets_the_domain_and_the_fields(here):
    domain = f"domain.path={ROOT / 'examples/dam.msh'}"
    field = ("fields.a.modes=[0.5]", "fields.a.law=lognormal", "inputs.k=3", *KEYS[2:])
    result = here.result("integrand.model=code/model.py:width", domain, *field)
    assert result["estimate"] == pytest.approx(3 * math.exp(1 / 8) * 30, abs=1e-3)
    assert result["mesh"]["cells"] == 250 and len(result["inputs"]) == 2


def test_no_file_or_record_runs_code_until_the_key_is_typed_again(here):
    first = here.result(*PYTHON, *KEYS)
    (folder,), mark = here.folders(), here.folder / "loaded"
    mark.unlink()
    swept = "integrand: python\nhydra.sweeper.params.integrand.model: code/model.py:other"
    (here.folder / "swept.yaml").write_text(swept)
    (here.folder / "hidden.yaml").write_text(
        "name: python\nintegrand: {name: '${name}', model: 'code/model.py:other'}"
    )
    saved = folder / "resolved_config.yaml"
    for words in (["rerun", folder], [saved], [saved, "integrand=python"], ["plan", saved]):
        refused(here.run(*words), "integrand.model=code/model.py:product.*type this key again")
    refused(here.run("-cp", folder / ".hydra"), "type this key again")
    assert "type this key again" in here.run("swept.yaml").err
    assert here.run("hidden.yaml").code and not mark.exists()
    assert here.result(saved, PYTHON[1])["labels"]["problem_id"] == first["labels"]["problem_id"]
    copy = f"integrand.model={folder}/inputs/integrand/model.py:product"
    out = here.run("rerun", folder, copy).ok().out
    assert "inputs: the same" in out and "is identical" in out


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("integrand.model=null", "give integrand.model=FILE.py:NAME"),
        ("integrand.model=code/model.py", "as FILE.py:NAME"),
        ("integrand.model=absent.py:f", "absent.py.*no such file"),
        ("integrand.model=code/model.py:f", "no function f. It defines product, other, width"),
        ("integrand.model=code/broken.py:f", "ZeroDivisionError on line 2"),
        ("domain=interval", r"keywords \(k, q, mesh\)"),
        ("source=2", "no effect with integrand=python"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(here, word, message):
    (here.folder / "code/broken.py").write_text("a = 0\nb = 1 / a\n")
    refused(here.run(*PYTHON, *KEYS, word), message)
