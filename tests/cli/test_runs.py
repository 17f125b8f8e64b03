"""Single runs and plans: what they compute, print, write and log."""

import csv
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import mdfem
from mdfem.config.identity import labels_of, reference_of
from mdfem.config.objects import arguments_of
from mdfem.config.presets import applicable, preset
from mdfem.config.schema import load, options
from tests.cli.configs import composed, problem_of
from tests.commands import ENDLESS, QUICK, artifacts, refused
from tests.presets import PRESETS

NUMBERS = ("estimate", "error", "error_estimate", "cost", "solves", "seconds", "active_set_size")


def test_a_first_run_gives_the_answer_of_the_python_api_and_logs_it(empty):
    done = empty.spawn("problem=hat_1d", "epsilon=1e-6", "fem=p2").ok()
    problem, reference, _ = PRESETS["hat_1d"]
    expected = mdfem.estimate(problem, 1e-6, order=2)
    (result,), (run,) = empty.results(), empty.runs()

    assert result["estimate"] == expected.estimate
    assert re.search(r"estimate +0\.0838\d{3,5}\n", done.out) and "1D, " in done.out
    assert result["error"] == abs(expected.estimate - reference) <= 1e-6
    assert (result["run_id"], result["converged"]) == (run.info.run_id, True)
    assert run.info.status == "FINISHED"
    assert run.info.run_name == "hat_1d adaptive_mdfem eps=1e-6 p2"
    for name in (*NUMBERS, "converged", "epsilon"):
        assert run.data.metrics[name] == result[name]
    assert {"field": "hat", "field.amplitude": "0.8"}.items() <= run.data.params.items()
    assert "field.variance" not in run.data.params
    assert artifacts(empty.store(), run) >= {"result.json", "resolved_config.yaml", "terms.csv"}
    assert done.err == ""

    with (empty.folders()[0] / "terms.csv").open() as file:
        values = [float(row["value"]) for row in csv.DictReader(file)]
    assert values == [term.value for term in expected.terms]

    steps = empty.store().client.get_metric_history(run.info.run_id, "estimate")
    steps = [metric.value for metric in sorted(steps, key=lambda metric: metric.step)]
    assert len(steps) > 2
    assert steps == [step.estimate for step in expected.history[:-1]] + [expected.estimate]


@pytest.mark.parametrize("name", PRESETS)
def test_presets_are_the_problems_that_the_references_belong_to(name):
    problem, value, uncertainty = PRESETS[name]
    built = arguments_of(applicable(preset(name)), Path(), "estimate")["problem"]
    assert built.f == problem.f if name == "reciprocal" else built == problem
    assert load("references")[name] == {"value": value, "uncertainty": uncertainty}
    assert options("problem") == sorted([*PRESETS, "flow_cell"])


@pytest.mark.parametrize("name", options("problem"))
def test_hydra_composes_each_preset_as_the_fingerprints_assume(name):
    labels = labels_of(config := composed(f"problem={name}"), {}, "estimate")
    assert labels["problem_label"] == name
    assert reference_of(config, labels["problem_id"])[0] == load("references")[name]["value"]


@pytest.mark.parametrize(
    "change",
    [
        "field.decay=3",
        "field=hat",
        "source=2",
        "domain=square",
        "functional.at=0.5",
        "functional.weight=x",
        "field.mean=2",
        "boundary.left.inflow=0",
        "functional.transform=log(s)",
        "field.anisotropy=[2]",
        "fem.refine=none",
    ],
)
def test_a_changed_preset_has_no_reference(change):
    labels = labels_of(config := composed("problem=sine_1d", change), {}, "estimate")
    assert reference_of(config, labels["problem_id"]) == (None, None)
    assert labels["problem_label"].startswith("sine_1d(")


def test_a_run_with_no_reference_has_no_error(project):
    result = project.result(*QUICK, "integrand.weights=j^-4")
    assert result["error"] is None and result["reference"] is None
    assert "error" not in project.runs()[0].data.metrics


def test_another_spelling_of_a_preset_is_that_preset():
    config = composed("source=1.0", "field.mean=1", "field.decay=2e0", "fem=P1", "seed=1e3")
    assert labels_of(config, {}, "estimate")["problem_label"] == "sine_1d"
    assert (config["fem"], config["seed"]) == ("p1", 1000)


def test_a_reference_of_the_users_own(project):
    words = ("source=2", "field.amplitude=0", "reference.value=0.1666", "epsilon=1e-8")
    assert project.result(*words)["error"] == pytest.approx(1 / 6 - 0.1666, abs=1e-8)


@pytest.mark.parametrize("quote", ["", "'", '"'])
def test_formulas_work_with_and_without_inner_quotes(quote):
    modes, source = ["0.5*max(x, 0.5)", "0.2*(x <= 0.3)"], "(x>=0.25)*min(1, x^2) + 1"
    listed = ",".join(quote + mode + quote for mode in modes)
    problem = problem_of(f"field.modes=[{listed}]", f"source={quote}{source}{quote}")
    assert problem == mdfem.Problem(field=mdfem.FormulaField(modes=modes), source=source)


def test_a_mode_replaces_the_modes_of_a_preset():
    config = composed("problem=cookies", "field.mode=0.1/j^3")
    assert (config["field.mode"], config["field.modes"]) == ("0.1/j^3", None)


def test_a_missed_tolerance_is_logged_and_exits_with_3(project):
    done = project.run("epsilon=1e-9", "budget.solves=20")
    assert done.code == 3 and "was not reached" in done.err and "budget.solves" in done.err
    (run,) = project.runs()
    assert project.results()[0]["converged"] is False and run.data.metrics["converged"] == 0


def test_a_planned_run_logs_its_theory_and_warns_of_a_broken_hypothesis(project):
    done = project.run("problem=sine_1d_sparse", "field.amplitude=0.3", "method=mdfem").ok()
    (run,) = project.runs()
    assert "warning" in done.err and "κ" in done.err
    assert run.data.metrics["kappa_holds"] == 0
    assert run.data.metrics["a_mdfem"] == pytest.approx(0.953125)


def test_a_plan_past_its_budget_is_refused_and_its_run_fails(project):
    words = ("problem=sine_1d_sparse", "method=mdfem", "epsilon=1e-6", "budget.solves=1000")
    refused(project.run(*words), "Try budget.solves=")
    assert [run.info.status for run in project.runs()] == ["FAILED"] and not project.results()


def test_infinities_reach_neither_json_nor_the_metrics(project):
    result = project.result(*QUICK, "method=mdfem", "theory.q=inf")
    assert "Infinity" not in (project.folders()[0] / "result.json").read_text()
    assert result["config"]["theory.q"] == "inf"
    assert max(map(abs, project.runs()[0].data.metrics.values())) < 1e300
    assert "identical" in project.run("rerun", result["run_id"]).ok().out


def test_a_formula_too_long_for_a_parameter_is_whole_in_the_record(project):
    source = "+".join(f"0.000123456789012345*x^{k % 3}" for k in range(400))
    result = project.result(f"source={source}", "epsilon=1e-2")
    assert result["config"]["source"] == source and len(source) > 6000
    assert project.runs()[0].data.params["source"].endswith("see result.json)")


def test_plan_prints_and_leaves_nothing_behind(empty):
    out = empty.run("plan", "problem=sine_1d_sparse", "epsilon=1e-4").ok().out
    assert "0.953125" in out and "608" in out and "cardinality" in out
    out = empty.run("plan", "problem=sine_1d_sparse", "-m", "epsilon=1e-2,1e-6").ok().out
    assert "eps=1e-2" in out and "7,545" in out
    assert not list(empty.folder.iterdir())


def test_plans_can_be_logged(project):
    words = ("problem=sine_1d_sparse", "method=mdfem,single_level", "epsilon=1e-4,1e-40")
    project.run("plan", "--log", "-m", *words).ok()
    runs = project.runs("plan")
    assert len(runs) == 4 and not any("estimate" in run.data.metrics for run in runs)
    assert runs[0].data.metrics["active_set_size"] == 608
    assert runs[1].data.metrics["cost"] == mdfem.plan(PRESETS["sine_1d_sparse"][0], 1e-40).cost


def test_pictures_are_logged_with_the_run(project):
    assert project.run("pictures=true").ok().err == ""
    (run,) = project.runs()
    drawn = project.store().client.list_artifacts(run.info.run_id, "pictures")
    assert sum(entry.path.endswith(".png") for entry in drawn) >= 2


def test_the_users_own_files_in_an_output_folder_are_neither_replaced_nor_logged(project):
    (project.folder / "config.yaml").write_text("problem: reciprocal")
    (project.folder / "inputs").mkdir()
    (project.folder / "inputs" / "private.txt").touch()
    project.run("config.yaml", "hydra.run.dir=.").ok()
    assert (project.folder / "config.yaml").read_text() == "problem: reciprocal"
    assert "inputs" not in artifacts(project.store(), project.runs()[0])


def test_an_exported_rule_can_be_run(project):
    project.run("rule", "my rule.txt", "--dimension=16", "--points=1024", "--decay=3").ok()
    words = ("method=adaptive_single_level", "cubature.path=my rule.txt")
    assert project.result(*QUICK, *words)["error"] < 1e-3
    refused(project.run("rule", "r.txt", "--dimension=2", "--points=1000"), "power of 2")


def test_long_work_shows_a_progress_bar_on_a_terminal(project):
    ours, theirs = pty.openpty()
    process = project.start(*ENDLESS, "budget.seconds=30", stderr=theirs)
    os.close(theirs)
    seen = b""
    with suppress(OSError):
        while b"%|" not in seen and process.poll() is None:
            seen += os.read(ours, 1024)
    os.close(ours)
    assert b"%|" in seen and b"reciprocal" in seen


def test_help_loads_nothing_heavy():
    script = (
        "import sys, json; from mdfem.cli.main import main; main(['--help']);"
        "print(json.dumps(list(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "cosine_2d_slow" in out and "theory.p_star" in out
    assert not {"numpy", "hydra", "mlflow"} & set(json.loads(out.splitlines()[-1]))
