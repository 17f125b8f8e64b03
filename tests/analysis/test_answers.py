"""The answers, against whatever was swept."""

from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure

from mdfem.analysis.figures.answers import answer_drawing
from mdfem.analysis.report import Report
from mdfem.analysis.summary import summary
from tests.analysis.frames import frame, run


def answer(keys, value, error=0.01, epsilon=0.1, method="adaptive_mdfem", **more):
    unknown = dict.fromkeys(("reference", "reference_uncertainty", "error"), np.nan)
    known = {"problem_label": "rod", "estimate": value, "error_estimate": error}
    return (
        run(epsilon, 100.0, 0, method=method, problem=str(keys), **keys, **more) | unknown | known
    )


def study_of(runs):
    (study,) = Report(frame(runs)).experiments
    return study


def test_a_parameter_study_is_drawn_in_order_with_its_bars_and_has_no_exponents():
    flux = {"outputs.flux.estimate": 5.0, "outputs.flux.error_estimate": 0.5}
    runs = [answer({"field.amplitude": str(a)}, 2.0 * a, a / 100, **flux) for a in (10, 2, 4)]
    study = study_of(runs)
    (chart,) = study.charts
    panels = answer_drawing(chart).panels
    panels[""](axes := Figure().subplots())
    bars = np.array(axes.collections[0].get_segments())
    assert bars[..., 0].tolist() == [[2, 2], [4, 4], [10, 10]]
    assert bars[..., 1] == pytest.approx(np.array([[3.98, 4.02], [7.96, 8.04], [19.9, 20.1]]))
    assert list(panels) == ["", "flux"]
    assert study.conclusions == [
        "rod: the answer rises from 4.000 ± 0.020 at field.amplitude=2 to 20.00 ± 0.10 at "
        "field.amplitude=10.",
        "rod: flux does not change with field.amplitude by more than its error bars.",
    ]
    assert list(study.tables) == ["answers"]
    assert study.tables["answers"].problem.tolist() == [f"rod(amplitude={a})" for a in (2, 4, 10)]
    assert "xponent" not in summary(Report(frame(runs)))


def test_an_option_that_brings_keys_of_its_own_is_one_sweep():
    runs = [
        answer({"field": "sine", "field.decay": "2"}, 1.0),
        answer({"field": "matern", "field.length": "0.3"}, 3.0),
    ]
    (chart,) = study_of(runs).charts
    assert (chart.key, chart.numeric) == ("field", False)
    answer_drawing(chart).panels[""](axes := Figure().subplots())
    assert [label.get_text() for label in axes.get_yticklabels()] == ["sine", "matern"]


def test_a_grid_has_a_line_for_each_other_value_from_its_finest_runs():
    grid = product("123", "xy", ("adaptive_mdfem", "multilevel"), (0.1, 0.01))
    runs = [answer({"field.decay": d, "source": f}, float(d), e, e, m) for d, f, m, e in grid]
    (chart,) = study_of(runs).charts
    assert chart.key == "field.decay"
    assert len(chart.lines) == 4
    assert "at field.decay=3 and source=x." in study_of(runs).conclusions[0]
    assert [one["epsilon"] for one in chart.lines["multilevel, source=y"]] == [0.01] * 3


@pytest.mark.parametrize(("key", "values"), [("seed", [0, 1]), ("epsilon", [0.1, 0.01])])
@pytest.mark.parametrize(("gap", "words"), [(0.015, "All 2 runs agree"), (0.025, "1 of 2 runs")])
def test_runs_of_one_problem_are_held_to_each_others_bars(key, values, gap, words):
    study = study_of([answer({}, 1 + gap * k, **{key: value}) for k, value in enumerate(values)])
    assert [chart.key for chart in study.charts] == [key]
    assert words in study.conclusions[0]
    assert ("exponents" in study.tables) == (key == "epsilon")


def test_the_table_shows_the_sampled_share_and_a_run_that_stopped_short(tmp_path):
    runs = [answer({}, 1.0, sampled_cost=75.0, sampled_estimate=0.125, converged=0.0)]
    (row,) = study_of(runs).tables["answers"].to_dict("records")
    assert (row["cost sampled"], row["part sampled"], row["converged"]) == ("75%", "0.125", "no")
    Report(frame(runs)).write(tmp_path)
    assert "1.000 ± 0.010" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_a_rerun_from_the_copy_of_a_mesh_stays_in_its_sweep():
    runs = [answer({"domain.path": "a.msh", "field.variance": v}, float(v)) for v in "123"]
    (chart,) = study_of([*runs, runs[1] | {"domain.path": "inputs/a.msh"}]).charts
    assert [one["problem_name"] for one in chart.runs] == [f"rod(variance={v})" for v in "123"]


def test_a_name_stays_in_its_experiment():
    first = answer({}, 1.0)
    report = Report(frame([first, first | {"experiment": "other", "problem_label": "bar"}]))
    assert [study.tables["answers"].problem[0] for study in report.experiments] == ["rod", "bar"]


def test_a_legend_has_only_what_tells_its_lines_apart():
    methods = {"mdfem": {"theory.q": "1.0"}, "multilevel": {}}
    runs = [
        answer({}, 1.0, epsilon=epsilon, method=method, settings=settings)
        for method, settings in methods.items()
        for epsilon in (0.1, 0.01)
    ]
    assert list(study_of(runs).charts[0].lines) == list(methods)
