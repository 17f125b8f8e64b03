"""Inputs, fields and outputs that are formulas: from typed keys to objects and records."""

import json
import math
import re

import numpy as np
import pytest
from scipy import stats

import mdfem
from mdfem import Boundary, FormulaField, MaternField, Output, PointValue
from mdfem.api import integrand_of
from mdfem.config.described import config_of
from mdfem.config.identity import holds_code, labels_of, request_of
from mdfem.config.records import write_config
from mdfem.config.schema import known
from mdfem.errors import InputError, MdfemWarning
from mdfem.fem.picture import picture_of
from mdfem.statistics.modes import mode_table
from tests.cli.configs import composed, jobs, problem_of
from tests.commands import ROOT

FILE = """\
inputs: {q: normal(10, 3), K: uniform(1,2), k: 1.5, name: lognormal(log(2),0.5)}
correlation.q: {K: 0.5}
fields:
  b: {modes: [0.1*x]}
  A: {name: matern, law: normal, smoothness: .inf, length: [0.5], count: 2}
coefficient: K*k*b
source: q + A
boundary.left.value: name
functional: {at: 0.5, unit: °C, label: middle}
outputs.margin: {formula: max(q, 0) - functional, quantiles: 0.1, above: [0, 1], unit: K}
"""
WORDS = (
    *("inputs.q=normal(10, 3)", "+inputs.K=uniform(1,2)", "inputs.k=1.5"),
    *("Inputs.name=lognormal(log(2),0.5)", "correlation.q.K=0.5", "fields.b.modes=[0.1*x]"),
    *("fields.A.law=normal", "fields.A.smoothness=inf", "fields.A.length=[0.5]"),
    *("fields.A.count=2", "coefficient=K*k*b", "source=q + A", "boundary.left.value=name"),
    *("functional.at=0.5", "functional.unit=°C", "functional.label=middle"),
    *("outputs.margin.formula=max(q,0) - functional", "outputs.margin.quantiles=0.1"),
    *("outputs.margin.above=[0,1]", "outputs.margin.unit=K"),
)
PROBLEM = mdfem.Problem(
    inputs={"q": "normal(10, 3)", "K": "uniform(1,2)", "k": "1.5", "name": "lognormal(log(2),0.5)"},
    correlation={("q", "K"): 0.5},
    fields={
        "b": FormulaField(modes=["0.1*x"]),
        "A": MaternField(law="normal", smoothness=math.inf, length=[0.5], count=2),
    },
    coefficient="K*k*b",
    source="q + A",
    boundary={"left": Boundary(value="name")},
    functional=PointValue([0.5], unit="°C", label="middle"),
    outputs={
        "margin": Output(formula="max(q,0) - functional", quantiles=[0.1], above=[0, 1], unit="K")
    },
)
# The mean of ∫u is E[q]·E[1/k]/12.
ROD = ("inputs.q=normal(12,1)", "inputs.k=uniform(1,2)", "coefficient=k", "source=q", "rtol=1e-5")


def labels(config):
    return labels_of(config, {}, "estimate")


def described(problem):
    return config_of({"problem": problem, "cubature": "auto", "order": None}, {})


def test_words_a_file_a_saved_config_and_python_give_one_problem_in_one_order(tmp_path):
    (tmp_path / "a.yaml").write_text(FILE, encoding="utf-8")
    write_config(config := composed(*WORDS), {}, tmp_path)
    assert jobs(file=tmp_path / "resolved_config.yaml") == [config]
    for problem in (problem_of(*WORDS), problem_of(file=tmp_path / "resolved_config.yaml")):
        assert problem == PROBLEM and problem.field is None
        assert [*problem.inputs, *problem.fields] == ["q", "K", "k", "name", "b", "A"]
    others = composed(file=tmp_path / "a.yaml"), described(PROBLEM)
    assert {labels(own)["series_id"] for own in others} == {labels(config)["series_id"]}


def test_a_sweep_varies_a_law_or_fixes_an_input_in_its_place(tmp_path):
    laws = ["uniform(1,2)", "normal(0,1)", "1.5"]
    (tmp_path / "a.yaml").write_text(f"inputs.k: [{', '.join(laws)}]\ninputs.q: 1")
    typed = jobs(f"inputs.k={','.join(laws)}", "inputs.q=1")
    assert typed == jobs(file=tmp_path / "a.yaml")
    assert [config["inputs.k"] for config in typed] == laws
    assert all([key for key in own if "inputs" in key] == ["inputs.k", "inputs.q"] for own in typed)
    assert [config["inputs.k"] for config in jobs("inputs.k=range(1,3)")] == ["1", "2"]


def test_the_command_line_changes_and_removes_those_of_a_file(tmp_path):
    (tmp_path / "a.yaml").write_text(FILE, encoding="utf-8")
    words = ("inputs.K=2", "inputs.k=null", "fields.A=null", "source=q", "coefficient=K*b")
    problem = problem_of(*words, "fields.b.mode=0.1/j^2", file=tmp_path / "a.yaml")
    assert [*problem.inputs] == ["q", "K", "name"] and problem.inputs["K"] == "2"
    assert problem.fields == {"b": FormulaField(mode="0.1/j^2")}


def test_a_problem_with_names_has_a_field_only_if_one_is_asked_for():
    load = ("inputs.q=uniform(1,2)", "source=q")
    for words in (load, ["fields.a=sine"], ["field=null"]):
        with pytest.raises(InputError, match="no default field"):
            problem_of(*words)
    for word in ("field=sine", "field.decay=2", "problem=sine_1d"):
        assert problem_of(*load, word).field == mdfem.SineField()
    assert problem_of("coefficient=1+x").field is None
    assert problem_of("problem=flow_cell", "field=null", "coefficient=2").field is None
    assert [config["field"] for config in jobs("coefficient=null,2")] == ["sine", None]
    assert [config["field"] for config in jobs("field=null,hat", "coefficient=2")] == [None, "hat"]
    with pytest.warns(MdfemWarning, match="field: no formula uses it"):
        problem_of("coefficient=2", "field=sine")


def test_a_users_own_preset_has_a_field_only_if_it_chooses_one(empty):
    (empty.folder / "problem").mkdir()
    for name, chosen in (("bare", ""), ("sines", "defaults:\n- override /field: sine\n")):
        text = f"# @package _global_\n{chosen}inputs: {{q: 1}}\ncoefficient: q\n"
        (empty.folder / f"problem/{name}.yaml").write_text(text)
        out = empty.run("-cd", ".", f"problem={name}", "--cfg", "job", "-p", "field").ok().out
        assert ("name: sine" in out) == bool(chosen)


def test_order_counts_in_a_fingerprint_and_spelling_and_units_do_not():
    def problem_id(*words):
        return labels(composed(*words))["problem_id"]

    swapped = (ROD[1], ROD[0], *ROD[2:])
    assert problem_id(*ROD) == problem_id(*ROD, "inputs.k=uniform(1, 2)") != problem_id(*swapped)
    pairs = [problem_id(*ROD, f"correlation.{pair}=0.5") for pair in ("k.q", "q.k")]
    assert pairs[0] == pairs[1] != problem_id(*ROD)
    assert problem_id("field=matern") == problem_id("field.angle=0") != problem_id("field.angle=9")
    plain = composed("outputs.q.at=0.5")
    shown = composed("outputs.q.at=0.5", "outputs.q.label=head", "functional.unit=m")
    assert labels(plain)["series_id"] == labels(shown)["series_id"]
    assert labels(shown)["problem_label"] == "sine_1d"
    assert request_of(labels(plain), plain, ()) != request_of(labels(shown), shown, ())


def test_a_law_of_scipy_is_described_by_its_parameters_and_keeps_its_place():
    def config(law):
        np.random.random()  # noqa: NPY002
        inputs = {"k": law, "q": "normal(0, 1)"}
        return described(mdfem.Problem(inputs=inputs, coefficient="k", source="q"))

    def histogram(*counts):
        return stats.rv_histogram((np.array(counts), np.array([1.0, 2, 3])))()

    first = config(stats.uniform(1, scale=2))
    assert re.fullmatch(r"python:uniform\(1,scale=2\)#\w+", first["inputs.k"]) and holds_code(first)
    assert [key for key in first if "inputs" in key] == ["inputs.k", "inputs.q"]
    assert first == config(stats.uniform(1, scale=2)) != config(stats.uniform(1, scale=3))
    assert config(histogram(1, 2)) == config(histogram(1, 2)) != config(histogram(2, 1))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("inputs.k=uniform(2,1)", r"inputs.k=uniform\(2,1\).*a < b"),
        ("inputs.k=1,2", "inputs.k=.*no law"),
        ("inputs.k.law=normal", "no such key. Give inputs.k itself one value"),
        ("inputs.k=1 correlation.k=0.5", "correlation.k.OTHER"),
        ("inputs.k=1 correlation.k.K=0.5", "K is no input"),
        ("fields.a.variance=-1", "fields.a.variance=-1"),
        ("fields.a=hat fields.a.variance=2", "no effect with fields.a=hat"),
        ("field=null field.law=lognormal", "no effect with field=null"),
        ("outputs.m=formula", "give outputs.m.formula"),
        ("domain=null", "needs a domain"),
    ],
)
def test_a_mistake_is_named_by_its_key(line, message):
    with pytest.raises(InputError, match=message):
        problem_of("coefficient=1", *line.split())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[("input.K", "inputs.K"), ("field.Sand.variance", "fields.Sand.variance")],
        *[("fields.a.lenght", "fields.a.length"), ("field.var", "field.variance")],
        *[("coeff", "coefficient"), ("budget_seconds", "budget.seconds")],
        *[("variance", "field.variance or statistics.variance"), ("method.eps", "epsilon")],
        *[(far, None) for far in ("field.colour", "mesh", "statistics.median", "budget.cores")],
        *[(far, None) for far in ("outputs.q.maximum", "conductivity", "domain.radius", "time")],
    ],
)
def test_a_key_is_suggested_only_where_it_is_close(typed, meant):
    with pytest.raises(InputError, match="no such key") as caught:
        known(typed)
    assert re.findall(r"Did you mean (.*)\?", str(caught.value)) == ([meant] if meant else [])


def test_a_sweep_is_named_resumed_rerun_and_compared(project):
    sweep = ("-m", *ROD, "inputs.k=uniform(1,2),1.5", "outputs.twice.formula=2*functional")
    assert project.run(*sweep).ok().err == ""
    law, fixed = project.results()
    assert law["estimate"] == pytest.approx(math.log(2), rel=1e-5)
    assert fixed["outputs"]["twice"]["estimate"] == pytest.approx(2 / 1.5, rel=1e-5)
    assert law["name"].startswith("inputs.k=uniform(1,2) interval-q-k-")
    assert project.runs()[0].data.params["inputs.q"] == "normal(12,1)"
    assert "2 skipped" in project.run(*sweep).ok().out
    first = project.folders()[0]
    assert "twice is identical" in project.run("rerun", first).ok().out
    again = project.run(first / ".hydra/config.yaml", "--json").ok()
    assert json.loads(again.out)["labels"]["series_id"] == law["labels"]["series_id"]
    project.run(ROD[1], ROD[0], *ROD[2:], "hydra.run.dir=swapped").ok()
    assert re.search(r"inputs.\(order\).*q.*k.*->", project.run("diff", first, "swapped").ok().out)


def test_a_tracked_problem_with_an_infinite_smoothness_is_rerun(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    field = MaternField(0.1, 0.5, math.inf, law="lognormal")
    inputs = {"q": "uniform(1, 2)", "c": 2}
    mdfem.track(
        mdfem.Problem(inputs=inputs, fields={"a": field}, coefficient="c*a", source="q"), 1e-3
    )
    assert "is identical" in project.run("rerun", project.folders()[0]).ok().out


def test_the_picture_has_a_sample_of_a_with_sharp_jumps_and_u_at_the_medians():
    problem = problem_of(*ROD, "coefficient=where(x < 0.5, k, 5)", "boundary.right.inflow=0")
    picture = picture_of(integrand_of(problem, None, "auto", None), 0)
    (x,), a = picture.points, picture.coefficient
    assert np.ptp(a[x < 0.5]) == 0 and 1 < a.min() < 2 and a.min() != 1.5
    assert (a[picture.cells[0]] == a[picture.cells[1]]).all() and a.max() == 5
    left = np.minimum(x, 0.5)
    exact = 12 * ((left - left**2 / 2) / 1.5 + (x - x**2 / 2 - left + left**2 / 2) / 5)
    assert picture.solution == pytest.approx(exact, abs=1e-5)


def test_the_table_of_modes_gives_each_variable_the_mode_of_its_field():
    words = ("fields.a.modes=[0.1*x,0.2*x]", "fields.b.modes=[0.3*x]", "coefficient=k*a*b")
    table = mode_table(problem_of(*ROD, *words), [1, 3, 4, 5])
    slopes = {name: own[-1] / table["x"][-1] for name, own in table.items()}
    assert slopes == pytest.approx({"x": 1, "mode_3": 0.1, "mode_4": 0.3, "mode_5": 0.2})


def mean_of(example, rtol):
    file = ROOT / f"examples/{example}.yaml"
    assert len(file.read_text(encoding="utf-8").splitlines()) <= 25
    result = mdfem.estimate(problem_of(file=file), rtol=rtol)
    assert result.converged
    return result, {name: output.estimate for name, output in result.outputs.items()}


def test_the_dam():
    result, means = mean_of("dam", 0.1)
    # The level has the mean 23/3 and the variance 7/18.
    thrust = 9.81 * ((23 / 3) ** 2 + 7 / 18) / 2
    error = result.outputs["margin"].error_estimate
    assert means["margin"] == pytest.approx(0.6 * (1400 - means["uplift"]) - thrust, abs=error)
    assert 0.5 < means["uplift"] / (9.81 * 10 * 23 / 3) < 1


def test_the_chip():
    result, means = mean_of("chip", 0.1)
    # Resistances in series: half of the die, the interface, and the sink. The lid adds a little.
    inverse_h = (1 / 1500 - 1 / 3000) / math.log(2)
    resistance = 2.5 / 130 + math.exp(0.25**2 / 2) / 4 + inverse_h / 9e-4
    assert 0 < result.estimate - (25 + 155 / 3 * resistance) < 12
    assert means["margin"] == pytest.approx(105 - result.estimate)
