"""Boundaries, outputs, relative tolerances and names: from typed keys to objects and records."""

import json
import math
import re
import time

import pytest

import mdfem
from mdfem import Boundary, Integral, Outflow, Output, PointValue
from mdfem.cli.summary import rounded_estimate
from mdfem.config import objects, values
from mdfem.config.identity import labels_of
from mdfem.config.records import write_config
from mdfem.config.schema import load
from mdfem.errors import InputError
from tests.cli.configs import composed, jobs, problem_of
from tests.commands import QUICK

NAMES = ["left", "Coarse Sand", "2", "07", "Surf.1 (süd)", "a$20b", "name", "-"]
FILE = """\
name: plate
domain: square
field: {name: matern, count: 2, length: [0.5, 0.25], anisotropy: [1, 4]}
boundary:
  In Let: {where: x < 0.1, value: 1}
  right: {transfer: 2, ambient: y}
functional: {through: right, transform: log(s)}
outputs:
  Head: {at: [0.5, 0.5], rtol: 0.1}
  mean: integral
  top.over: top
fem: {name: p2, refine: none}
rtol: 1e-2
"""
WORDS = (
    *("name=plate", "domain=square", "field=matern", "field.count=2", "field.length=[0.5,0.25]"),
    *("field.anisotropy=[1,4]", "boundary.In Let.where=x < 0.1", "+boundary.In Let.value=1"),
    *("boundary.right.transfer=2", "boundary.right.ambient=y", "functional=outflow"),
    *("functional.through=right", "functional.transform=log(s)", "outputs.Head.name=point"),
    *("outputs.Head.at=[0.5,0.5]", "outputs.Head.rtol=0.1", "outputs.mean.weight=1"),
    *("outputs.top.over=top", "fem.refine=none", "fem=p2", "rtol=1e-2"),
)
# With a = 1 + y, the outflow at each end is 1/2, and u(1/2) has the mean ln(3)/8.
ROD = ("field.modes=[1]", "outputs.Out flow.through=left", "outputs.middle.at=0.5", "rtol=1e-5")


def labels(*words):
    return labels_of(composed(*words), {}, "estimate")


def test_a_file_and_a_command_line_build_the_problem_of_the_python_api(tmp_path):
    (tmp_path / "a.yaml").write_text(FILE)
    config = composed(*WORDS)
    assert composed(file=tmp_path / "a.yaml") == config
    assert (config["fem"], config["fem.refine"], config["epsilon"]) == ("p2", "none", None)
    assert problem_of(*WORDS) == mdfem.Problem(
        mdfem.Square(),
        mdfem.MaternField(length=[0.5, 0.25], count=2, anisotropy=[1, 4]),
        functional=Outflow("right", transform="log(s)"),
        boundary={
            "In Let": Boundary(where="x < 0.1", value="1"),
            "right": Boundary(transfer="2", ambient="y"),
        },
        outputs={
            "Head": Output(PointValue([0.5, 0.5]), rtol=0.1),
            "mean": Output(Integral()),
            "top": Output(Integral(over="top")),
        },
    )
    write_config(config, {}, tmp_path)
    assert jobs(file=tmp_path / "resolved_config.yaml") == [config]


@pytest.mark.parametrize("name", NAMES)
def test_a_boundary_keeps_its_name_through_a_sweep_and_a_saved_config(tmp_path, name):
    first, second = jobs(f"Boundary.{name}.Value=1,max(x,2)")
    assert (first[key := f"boundary.{name}.value"], second[key]) == ("1", "max(x,2)")
    write_config(second, {}, tmp_path)
    assert composed(file=tmp_path / "resolved_config.yaml") == second


def test_null_removes_a_condition_or_an_output(tmp_path):
    (tmp_path / "a.yaml").write_text(FILE)
    problem = problem_of("outputs.Head=null", "outputs.mean=null", file=tmp_path / "a.yaml")
    assert list(problem.outputs) == ["top"]
    problem = problem_of("problem=flow_cell", "boundary.rest.inflow=null")
    assert list(problem.boundary) == ["left", "right"]


def test_a_list_of_lengths_in_a_file_of_the_first_release_is_still_a_sweep(tmp_path, capsys):
    file = tmp_path / "a.yaml"
    for text, lengths, warned in (
        ("field.length: [1, 2]", [1, 2], "as a sweep"),
        ("field.length: [1, 2]\nrtol: 0.1", [[1, 2]], "for each axis"),
        ("field.length: '[1, 2]'", [[1, 2]], ""),
    ):
        file.write_text(text)
        assert [config["field.length"] for config in jobs(file=file)] == lengths
        assert warned in (err := capsys.readouterr().err) and bool(err) == bool(warned)
    assert [config["field.length"] for config in jobs("field.length=[1,2],3")] == [[1, 2], 3]


def test_what_changes_the_problem_the_series_or_neither():
    def same(*words):
        return [labels(*words)[key] == labels()[key] for key in ("problem_id", "series_id")]

    for word in ("name=rod", "rtol=0.1", "fem.refine=auto", "boundary.left.value=null"):
        assert same(word) == [True, True], word
    for word in ("outputs.q.at=0.5", "fem.refine=uniform"):
        assert same(word) == [True, False], word
    for word in ("boundary.left.value=1", "functional.over=left", "fem.refine=none"):
        assert same(word) == [False, False], word


@pytest.mark.parametrize(
    ("line", "label"),
    [
        ("name=Rod field.decay=3", "Rod"),
        ("field.decay=3", r"sine_1d\(field.decay=3\)"),
        ("domain=square field=matern", "square-matern"),
        ("field.law=lognormal field.modes=[x<0.5,x>0.5]", r"interval-lognormal-formula-\w{4}"),
        ("problem=cookies source=1+x+x^2+x^3+x^4+x^5+x^6+x^7", r"cookies-\w{4}"),
    ],
)
def test_a_label_is_short(line, label):
    assert re.fullmatch(label, labels(*line.split())["problem_label"])


def test_outputs_reach_the_summary_the_record_the_store_a_diff_and_a_rerun(project):
    out = (
        project.run(*ROD, "name=Rod", "boundary.(a).where=x > 0.5", "boundary.(a).value=0").ok().out
    )
    (first,), (run,), (folder,) = project.results(), project.runs(), project.folders()
    assert first["format"] == 3 and first["name"] == "Rod adaptive_mdfem rtol=1e-5"
    assert first["epsilon"] == pytest.approx(1e-5 * math.log(3) / 12, rel=1e-3)
    assert first["mesh"]["bounding_box"] == [[0, 1]] and first["mesh"]["measure"] == 1
    for name, true in (("Out flow", 0.5), ("middle", math.log(3) / 8)):
        estimate = first["outputs"][name]["estimate"]
        assert estimate == pytest.approx(true, rel=1e-5) and f"output {name}" in out
        assert run.data.metrics[f"outputs.{name}.estimate"] == estimate
    assert "output middle is identical" in project.run("rerun", folder).ok().out

    first["outputs"]["middle"]["estimate"] += 1
    (folder / "result.json").write_text(json.dumps(first))
    assert "outputs.middle.estimate" in project.run("diff", *project.folders()).ok().out
    done = project.run("rerun", folder)
    assert done.code == 1 and "output middle differs by 1" in done.out


def test_the_flow_cell_meets_its_reference(project):
    result = project.result("problem=flow_cell", "rtol=1e-5")
    assert result["reference"] == load("references")["flow_cell"]["value"]
    assert result["error"] <= 1e-5 * result["estimate"]


def test_only_the_default_tolerance_is_called_too_loose(project):
    small = ("problem=reciprocal", "integrand.function=1e-3/(1+s)")
    assert "default epsilon" in project.run(*small).ok().err
    assert project.run(*small, "epsilon=1e-4").ok().err == ""
    assert [result["config"]["epsilon"] for result in project.results()] == [1e-4, 1e-4]


def test_building_the_problem_counts_towards_the_budget(project, monkeypatch):
    clock, build, late = time.perf_counter, objects.ridge, []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(late))
    monkeypatch.setattr(objects, "ridge", lambda **keys: late.append(1000) or build(**keys))
    done = project.run(*QUICK, "epsilon=1e-9")
    assert done.code == 3 and "budget.seconds" in done.err
    assert project.results()[0]["seconds"] > 1000


def test_json_is_the_record_and_nothing_else(project):
    assert json.loads(project.run("--json", *QUICK).ok().out) == project.results()[0]
    done = project.run("-m", *QUICK, "seed=1,-1,2", "--json")
    assert done.code == 1 and "1 failed" in done.err
    assert list(map(json.loads, done.out.splitlines())) == project.results()[1:]
    again = project.run("--json", "rerun", project.folders()[0]).ok()
    assert json.loads(again.out) == project.results()[-1] and "identical" in again.err
    assert json.loads(project.run("--json", "plan", *QUICK).ok().out)["cost"] > 0


def test_runs_lists_each_run_on_a_line(project, monkeypatch):
    assert "no runs" in project.run("runs").ok().out
    project.run("-m", *QUICK, "name=first", "epsilon=1e-2,1e-14", "budget.solves=5000")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "other")
    project.run("field.amplitude=3")
    _, good, missed, failed = project.run("runs").ok().out.splitlines()
    run, _, _, _, status, estimate, error, *_ = good.split()
    assert (run, status) == (project.results()[0]["run_id"][:8], "FINISHED")
    last_digit = 10.0 ** -len(estimate.removeprefix("1."))
    assert float(error) / 100 < last_digit <= float(error)
    assert "first" in good and "NOT CONVERGED" in missed and "FAILED" in failed
    assert project.run("runs", "--experiment", "other").ok().out.count("\n") == 2


@pytest.mark.parametrize(
    ("estimate", "error", "shown"),
    [(0.0849363006, 3.1e-5, "0.084936"), (-8.49363e-14, 3e-17, "-8.4936e-14"), (0.5, 0.0, "0.5")],
)
def test_an_estimate_has_the_digits_that_its_error_supports(estimate, error, shown):
    assert rounded_estimate({"estimate": estimate, "error_estimate": error}) == shown


def test_data_keeps_its_numbers_and_its_texts():
    expected = [{"level": 0, "tol": 1e-3}, {"mesh": "2", "name": "fine", "exact": True}]
    typed = "[{level:0, tol: 1e-3}, {mesh: '2', name:fine, exact: true}]"
    assert values.data("key", typed) == values.data("key", json.dumps(expected)) == expected
    with pytest.raises(InputError, match="JSON or YAML"):
        values.data("key", "&a [*a]")


SCALARS = {
    **dict.fromkeys(["false", "False", "FALSE", "fAlse", "no", "Off"], False),
    **dict.fromkeys(["true", "True", "YES", "on"], True),
    **dict.fromkeys(["null", "Null", "NULL", "~", ""], None),
    **dict.fromkeys([".5", "+.5", "0.5", "5e-1", "5.E-1", ".05e+1", "0_0.5"], 0.5),
    **dict.fromkeys(["16", "+16", "1_6", "0x10", "0o20", "0b1_0000"], 16),
    **{"1.e-3": 0.001, "-1.": -1.0, "1e3": 1000.0, "0": 0, "1": 1, "-0x1F": -31},
    **{word: word for word in ["none", "inf", "-inf", "nan", "y", "1.2.3", "2d", "_1", "é", "1e"]},
    **{f"'{word}'": word for word in ["False", "tRUE", "1e-3", "0o7", "007", "", "a,b:c"]},
}


def test_every_spelling_of_a_scalar_keeps_its_type_in_data(tmp_path):
    expected = json.dumps([{"on": value} for value in SCALARS.values()])
    flow = f"[{', '.join(f'{{on: {word}}}' for word in SCALARS)}]"
    tight = flow.replace(" ", "")
    block = "".join(f"\n  - on: {word}" for word in SCALARS)
    configs = [composed("integrand=umbridge", f"integrand.levels={text}") for text in (flow, tight)]
    for text in (flow, tight, block, block.replace("\n", "  # a note\n  ")):
        (tmp_path / "a.yaml").write_text(f"integrand:\n  name: umbridge\n  levels: {text}\n")
        configs.append(composed(file=tmp_path / "a.yaml"))
    write_config(configs[0], {}, tmp_path)
    configs.append(composed(file=tmp_path / "resolved_config.yaml"))
    for config in configs:
        assert json.dumps(config["integrand.levels"]) == expected  # As text, 1 is not true or 1.0.


@pytest.mark.parametrize(
    ("text", "message"),
    [("{n: 010}", "octal"), ("{n: 1, n: 2}", "twice"), ("{n: !!str 1}", "no tag")],
)
def test_data_that_has_two_readings_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        values.data("key", text)
