"""Laws, their polynomials, correlations, and the numbering of the variables."""

import numpy as np
import pytest
from scipy import stats

from mdfem import FormulaField, InputError, Interval, SineField
from mdfem.inputs.laws import read_law
from mdfem.inputs.uncertainty import Uncertainty

LAWS = {
    "uniform(2,6)": (4, 4 / 3),
    "uniform(max(1,sqrt(4)), 6)": (4, 4 / 3),
    "normal(10, 3)": (10, 9),
    "lognormal(log(2), 0.5)": (2 * np.exp(0.125), 4 * np.exp(0.25) * np.expm1(0.25)),
    "loguniform(1,e)": (np.e - 1, (np.e**2 - 1) / 2 - (np.e - 1) ** 2),
    "triangular(18,20,25)": (21, 39 / 18),
    "truncnormal(0,2,0,inf)": (2 * (2 / np.pi) ** 0.5, 4 - 8 / np.pi),
    "beta(2,3,1,6)": (3, 1),
    "gamma(3,2)": (6, 12),
    "weibull(1,2)": (2, 4),
    "gumbel(1,2)": (1 + 2 * np.euler_gamma, 4 * np.pi**2 / 6),
}


@pytest.mark.parametrize("text", LAWS)
def test_a_law_has_its_moments_by_a_small_rule_of_its_own(text):
    law = read_law("k", text)
    nodes, weights = law.family.rule(7 if law.bounded else 15)
    x = law.at_score(law.family.variable(nodes))
    assert (weights @ x, weights @ (x - weights @ x) ** 2) == pytest.approx(LAWS[text], rel=1e-7)


def test_the_rule_of_a_beta_law_is_that_of_jacobi():
    from scipy.special import roots_sh_jacobi

    nodes, weights = read_law("k", stats.beta(2, 3)).family.rule(23)
    exact, masses = roots_sh_jacobi(23, 4, 2)
    np.testing.assert_allclose([nodes, weights], [exact, masses / masses.sum()], atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        *("uniform(6,2)", "normal(1,0)", "normal(1)", "lognormal(0,-1)", "loguniform(0,1)"),
        *("triangular(1,5,3)", "truncnormal(0,1,2,1)", "beta(0,1,0,1)", "gamma(1,-1)"),
        *("weibull(0,1)", "gumbel(0,0)", "cauchy(0,1)", "nan", True, None, stats.norm(0, -1)),
    ],
)
def test_an_impossible_law_is_refused_by_its_key(text):
    with pytest.raises(InputError, match=r"^inputs\.k"):
        Uncertainty({"k": text})


def test_the_normal_scores_have_the_correlations():
    laws = {"a": "normal(0,1)", "b": 3, "c": "normal(0,1)", "d": "normal(0,1)"}
    uncertainty = Uncertainty(laws, {"a": {"d": -0.6, "b": 0.2}})
    values = np.array(list(uncertainty.at(np.arange(1, 5), np.eye(4)).inputs.values()))[[0, 2, 3]]
    np.testing.assert_allclose(
        values @ values.T, [[1, 0, -0.6], [0, 1, 0], [-0.6, 0, 1]], atol=1e-14
    )
    assert uncertainty.groups == ("a+d", "c")
    assert uncertainty.group_of(np.arange(1, 5)).tolist() == [0, -1, 1, 0]


@pytest.mark.parametrize(
    ("correlation", "cause"),
    [
        ({"a": {"b": 0.9, "c": 0.9}, "b": {"c": -0.9}}, "among a, b, c"),
        ({"a": {"q": 0.5}}, "q is no input. The inputs are a, b, c"),
        ({"a": {"b": 1}}, "below 1"),
        ({"a": {"b": 0.1}, "b": {"a": 0.2}}, "another value"),
    ],
)
def test_impossible_correlations_are_refused(correlation, cause):
    with pytest.raises(InputError, match=cause):
        Uncertainty(dict.fromkeys("abc", "uniform(0,1)"), correlation)


def test_fields_take_turns_after_the_inputs():
    fields = {"short": FormulaField(modes=[1, 2]), "endless": SineField()}
    laid = {name: field.on(Interval()) for name, field in fields.items()}
    uncertainty = Uncertainty({"k": 1}, fields=laid)
    places, modes = uncertainty.origins(np.arange(1, 8))
    assert (places.tolist(), modes.tolist()) == ([-1, 0, 1, 0, 1, 1, 1], [0, 1, 1, 2, 2, 3, 4])
    assert uncertainty.variables_of(1, np.arange(1, 5)).tolist() == [3, 5, 6, 7]
    assert uncertainty.dimension is None
