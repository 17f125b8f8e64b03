"""Statistics of problems with named inputs and fields, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mdfem
from experiments.reliability.case import Dice
from experiments.reliability.statistics import named
from experiments.reliability.statistics.trial import readings
from experiments.reliability.statistics.truth import Truth
from mdfem import (
    Boundary,
    Budget,
    InputError,
    MaternField,
    MdfemWarning,
    Output,
    PointValue,
    Problem,
    Statistics,
    estimate,
)
from mdfem.api import ADAPTIVE_METHODS
from mdfem.result.findings import leading_variables
from mdfem.statistics import driver
from mdfem.statistics.groups import SourceGroups
from mdfem.statistics.pick_freeze import Pairs
from tests.statistics.test_functions import held

LAWS = {
    "k": "lognormal(0,0.5)",
    "q": "normal(10,3)",
    "h": "uniform(1,8)",
    "inner": "triangular(18,20,25)",
}
SIDES = {
    "left": Boundary(value="inner"),
    "right": Boundary(transfer="h", ambient=5),
    "rest": Boundary(),
}
WALL = Problem(source="q", functional=PointValue([1]), boundary=SIDES, inputs=LAWS, coefficient="k")
INDICES = Truth(
    5.6505595,
    np.array([0.23277, 0.01795, 0.71074, 0.01935]),
    np.array([0.24480, 0.02219, 0.72717, 0.02545]),
)
FIELD = MaternField(law="lognormal", variance=0.3, length=0.5, smoothness=1.5)


def wall_samples():
    """u = inner + c·x − q·x²/(2k), as a function of x with a row for each of many samples."""
    shares = stats.qmc.Sobol(4, seed=0).random_base2(15).T[..., None]
    laws = stats.lognorm(0.5), stats.norm(10, 3), stats.uniform(1, 7), stats.triang(2 / 7, 18, 7)
    k, q, h, inner = (law.ppf(share) for law, share in zip(laws, shares, strict=True))
    return lambda x: inner + (q - h * (inner - 5 - q / (2 * k))) / (k + h) * x - q * x**2 / (2 * k)


@pytest.mark.parametrize("method", ADAPTIVE_METHODS)
def test_the_wall_has_its_indices_by_name(method):
    result = estimate(WALL, 0.1, method=method, statistics=Statistics(True, True))
    held(result, INDICES, 3)
    found = result.statistics
    assert [*found.sobol_by_name] == [*LAWS]
    assert found.sobol_total == tuple(own["total"] for own in found.sobol_by_name.values())
    names = [name for name, _ in result._rows() if name.startswith("Sobol'")]
    assert names[:2] == ["Sobol' h", "Sobol' k"] and len(names) == 4


@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel"])
@pytest.mark.parametrize("kind", [named.layers, named.correlated])
def test_a_field_and_a_correlated_set_have_one_index_each(kind, method):
    problem, truth = kind(Dice(1))
    result = estimate(problem, 0.1, method=method, statistics=Statistics(True, True, rtol=0.05))
    held(result, truth, 3)
    assert result.statistics.sobol_total is None
    assert ("one index for their set: k+q" in result._repr_html_()) == (kind is named.correlated)


@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel"])
def test_a_fixed_input_has_no_index_and_keeps_its_place(method):
    inputs = {"a": "normal(0,1)", "k": 2, "q": "normal(0,4)"}
    problem = named.rod("a", "q", inputs=inputs, coefficient="k")
    found = estimate(problem, 0.1, method=method, statistics=Statistics(sobol=True)).statistics
    assert [*found.sobol_by_name] == ["a", "q"]
    assert found.sobol_first == pytest.approx([0.2, 0, 0.8], abs=0.01)


def test_one_name_has_all_the_variance_and_a_sole_field_keeps_its_modes():
    problem = named.rod(0, 1, fields={"soil": FIELD}, coefficient="soil")
    wanted = Statistics(sobol=True, rtol=0.05)
    whole = {"first": 1, "total": 1, "first_error": 0, "total_error": 0}
    assert estimate(problem, 0.1, statistics=wanted).statistics.sobol_by_name == {"soil": whole}
    problem = Problem(outputs={"twice": Output(formula="2*functional")})
    found = estimate(problem, 0.1, statistics=wanted).statistics
    assert found.sobol_by_name == {"field": whole} and leading_variables(vars(found))[0] == 1


def test_of_many_names_those_that_matter_are_listed():
    inputs = {f"x{j}": "normal(0,1)" for j in range(40)}
    start = "+".join(f"{name}*{2.0**-j}" for j, name in enumerate(inputs))
    problem = named.rod(start, 0, inputs=inputs, coefficient=1)
    result = estimate(problem, 0.1, statistics=Statistics(sobol=True))
    found = result.statistics
    assert result.converged and len(found.sobol_by_name) == len(found.sobol_total) < 40
    assert found.sobol_by_name["x1"]["total"] == pytest.approx(3 / 16, abs=0.01)
    assert found.sobol_rest <= 0.01


def test_a_sampling_method_that_stops_short_gives_wide_errors():
    with pytest.warns(MdfemWarning, match=r"statistics\.sobol"):
        wanted, budget = Statistics(sobol=True, rtol=1e-3), Budget(solves=2000)
        result = estimate(WALL, 1.0, method="multilevel", statistics=wanted, budget=budget)
    found = list(readings(result, INDICES))
    assert len(found) == 2 and all(error <= estimated for _, error, estimated in found)


def test_pairs_of_points_give_each_variable_the_law_and_the_name_of_its_own(monkeypatch):
    seen = []
    monkeypatch.setattr(driver.Stages, "find", lambda self, _: seen.append(self.groundwork))
    estimate(WALL, 1.0, statistics=Statistics(sobol=True))
    pairs, inner = Pairs(seen[0], SourceGroups(np.arange(4)), np.zeros((10, 1))), seen[0].integrand
    assert pairs.group_of(np.arange(1, 9)).tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert pairs.family(5) == pairs.family(6) == inner.family(3) != inner.family(1)


@pytest.mark.parametrize(
    ("method", "square"),
    [("adaptive_mdfem", False), ("multilevel", True), ("adaptive_single_level", False)],
)
def test_the_wall_has_the_law_and_the_fields_of_its_exact_solution(method, square):
    u = wall_samples()
    values = u(1.0)
    truth = Truth(
        INDICES.variance,
        above=lambda t: np.mean(values > t),
        span=(0, 40),
        fields=lambda x: np.array([f(u(x)[:1024], axis=0) for f in (np.mean, np.std)]),
    )
    grid = np.linspace(0, 1, 101)
    table = truth.fields(grid)
    truth = replace(truth, fields=lambda x: np.array([np.interp(x, grid, own) for own in table]))
    problem = WALL
    if square:
        problem = replace(WALL, domain=mdfem.Square(), functional=PointValue([1, 0.5]))
    wanted = Statistics(True, fields=True, quantiles=[0.05, 0.95], above=[12], rtol=0.05)
    held(estimate(problem, 0.1, method=method, statistics=wanted), truth, 6)


@pytest.mark.parametrize("hidden", ["input", "field"])
def test_the_fields_include_what_moves_u_but_no_output(hidden):
    """Only `near` acts on the output, a difference of u within its layer."""
    rough = MaternField(law="lognormal", variance=0.01, length=0.5, smoothness=0.5)
    problem = Problem(
        source=0,
        functional=mdfem.Integral("(x<0.25)-(x>0.25)*(x<0.5)"),
        boundary={"left": Boundary(value="start"), "right": Boundary(inflow=1)},
        inputs={"start": "normal(0,0.3)" if hidden == "input" else 0},
        fields={"near": rough} | ({"far": FIELD} if hidden == "field" else {}),
        coefficient="where(x<0.5,near,far)" if hidden == "field" else "where(x<0.5,near,1)",
    )
    result = estimate(problem, 0.1, statistics=Statistics(fields=True, rtol=0.05))
    variance = 0.09 if hidden == "input" else named._resistance(FIELD, 0.5)[1]
    variance += named._resistance(rough, 0.5)[1]
    at_end = result.fields.standard_deviation[result.fields.points[0].argmax()]
    assert result.converged and at_end == pytest.approx(variance**0.5, rel=0.05)


def test_the_surrogate_takes_the_normal_scores_of_the_inputs():
    surrogate = estimate(WALL, 0.1).surrogate
    y = stats.norm.ppf(stats.qmc.Sobol(4, seed=0).random_base2(15))
    error = np.sqrt(np.mean((surrogate(y) - wall_samples()(1.0)[:, 0]) ** 2))
    assert error <= surrogate.error_estimate <= 0.01 * INDICES.variance**0.5


def with_outputs(**outputs):
    """u = q·x, for a normal q of mean 3 and deviation 1."""
    return named.rod(0, "q", inputs={"q": "normal(3,1)"}, coefficient=1, outputs=outputs)


def test_an_output_has_its_own_levels_and_thresholds():
    problem = with_outputs(
        half=Output(PointValue([0.5]), quantiles=[0.9], above=1.5),
        none=Output(formula="2*half", quantiles=[]),
        usual=PointValue([0.25]),
    )
    result = estimate(problem, 0.1, statistics=Statistics(quantiles=[0.5], rtol=0.03))
    half, none, usual = (output.statistics for output in result.outputs.values())
    assert (half.levels, half.thresholds, usual.levels) == ((0.9,), (1.5,), (0.5,))
    assert half.quantiles == pytest.approx([stats.norm(1.5, 0.5).ppf(0.9)], abs=0.015)
    assert half.above == pytest.approx([0.5], abs=0.015)
    assert result.statistics.quantiles == pytest.approx([3], abs=0.03)
    assert none is None and usual.above is None


def test_an_outputs_levels_count_as_statistics_though_the_run_has_none():
    """For the means alone, q would be fixed at its mean."""
    problem = with_outputs(half=Output(PointValue([0.5]), quantiles=[0.9]))
    result = estimate(problem, 0.1)
    true = stats.norm(1.5, 0.5).ppf(0.9)
    assert result.outputs["half"].statistics.quantiles == pytest.approx([true], abs=0.005)
    assert result.converged and result.statistics is None
    with pytest.raises(InputError, match=r"outputs\.half\.above: method=mdfem"):
        estimate(Problem(outputs={"half": Output(PointValue([0.5]), above=[1])}), method="mdfem")


@pytest.mark.parametrize(
    "given", [{"quantiles": [95]}, {"quantiles": "0.5"}, {"above": [np.nan]}, {"unit": 3}]
)
def test_an_outputs_bad_values_are_refused_by_name(given):
    with pytest.raises(InputError, match=rf"outputs\.half\.{next(iter(given))}"):
        with_outputs(half=Output(PointValue([0.5]), **given))
