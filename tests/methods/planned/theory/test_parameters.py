import math

import numpy as np
import pytest
from scipy.special import zeta

from mdfem import (
    CosineField,
    Cube,
    FormulaField,
    Function,
    HaarField,
    HatField,
    InputError,
    Levels,
    LShape,
    MdfemWarning,
    Problem,
    SineField,
    Square,
    Theory,
    plan,
)
from tests.presets import PRESETS

SINE, HAT, RECIPROCAL = (PRESETS[n][0] for n in ("sine_1d_sparse", "hat_1d_sparse", "reciprocal"))
PLAIN = Function(lambda u, y: y.sum(axis=1))
MESHED = Function(lambda u, y, level: y.sum(axis=1), levels=Levels(0.5, 9, 2, 1))
pytestmark = pytest.mark.filterwarnings("error")


def figures(problem, order=None, method="mdfem", cubature="auto", **theory):
    options = {"method": method, "order": order, "cubature": cubature}
    return plan(problem, 0.1, theory=Theory(**theory), **options).theory


@pytest.mark.parametrize(
    ("problem", "choices", "rule", "expected"),
    [
        (SINE, {}, "interlaced", (0.36, 2, 4, 1.4222, 2, 0.1306, 0.953125, 0.79)),
        (
            SINE,
            {"order": 1, "p_star": 0.45},
            "shifted",
            (0.45, 1, 2, 0.8148, 1, 0.1306, 1.7273, 1.175),
        ),
        (HAT, {}, "interlaced", (0.18, 3, 6, 3.9048, 4, 0.0854, 0.422764, 0.436667)),
    ],
)
def test_the_figures_of_the_sparse_presets(problem, choices, rule, expected):
    found = figures(problem, **choices)
    keys = ("p_star", "order", "tau", "lambda", "alpha", "kappa", "a_mdfem", "a_sl")
    assert [found[key] for key in keys] == pytest.approx(expected, abs=1e-4)
    assert found["cubature"] == rule
    assert found["hypotheses_hold"]


@pytest.mark.parametrize("p_star", [0.15, 0.2, 0.25, 0.3])
def test_theory_favours_the_mdfem_below_the_papers_boundary(p_star):
    found = figures(HAT, p_star=p_star, tau=6) if p_star > 0.15 else figures(HAT, tau=6)
    assert (found["a_mdfem"] < found["a_sl"]) == (found["p_star"] < 1 / 3 - 2 / 18)


def test_a_whole_lambda_takes_the_interlaced_case():
    found = figures(Problem(Square(), SineField(0.05, 5)), p_star=0.4)
    assert (found["lambda"], found["alpha"], found["cubature"]) == (1, 2, "interlaced")


@pytest.mark.parametrize(
    ("rule", "rate", "alpha"), [("shifted", 0.9, 1), ("sobol", 0.9, 1), ("monte_carlo", 0.5, 1)]
)
def test_a_slower_rule_gets_the_plan_for_its_own_rate(rule, rate, alpha):
    found = figures(SINE, cubature=rule)
    assert (found["lambda"], found["alpha"]) == (rate, alpha)
    assert found["a_mdfem"] == pytest.approx(1 / rate + 1 / 4)


@pytest.mark.parametrize("q", [1, 2, math.inf])
def test_the_general_rate(q):
    found = figures(RECIPROCAL, q=q, p_star=0.4)
    assert found["lambda"] == pytest.approx(2.5 - 1 / q)
    assert found["a_mdfem"] == pytest.approx(1 / found["lambda"])


@pytest.mark.parametrize(
    ("problem", "weights", "expected"),
    [
        (Problem(field=SineField(0.1, 5, mean=2)), "0.5*j^-3", 0.05 * zeta(2)),
        (Problem(field=SineField(0.001, 5)), "j^-3.95", 0.0005 * zeta(1.05)),
        (Problem(Square(), CosineField(0.1, 5)), None, 0.05 * zeta(1.5)),
        (Problem(Square(), HatField(0.05, 7)), None, 0.025 / (1 - 2**-0.5)),
        (Problem(Cube(), HaarField(0.01, 12)), None, 0.005 / (1 - 2**-0.5)),
        (HAT, "j^-4", sum(0.025 * (2 ** (n + 1) - 1) ** 4 / 2 ** (7 * n) for n in range(40))),
        (Problem(field=FormulaField(mode="0.1*j^-5*cos(j*pi*x)")), "j^-3", 0.05 * zeta(2)),
        (Problem(field=FormulaField(modes=["0.1*(x<0.5)", "0.01*(x>0.5)"])), "j^-4", 0.08),
        (Problem(field=SineField(0, 5)), None, 0),
    ],
)
@pytest.mark.usefixtures("recwarn")
def test_kappa_against_closed_forms(problem, weights, expected):
    assert figures(problem, weights=weights)["kappa"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_wavelet_weights_follow_the_levels(dim):
    from mdfem.methods.planned.theory.defaults import field_weights

    field, j = HatField(0.05, 4 * dim), np.arange(1.0, 5000)
    weights = field_weights(Problem(Square() if dim == 2 else Cube(), field), None, 2)
    levels = np.array([field.locate(i, dim)[0] for i in j])
    assert weights.log(j) == pytest.approx(-(4 * dim - 0.5) * math.log(2) * levels)


def test_very_fast_decay_is_planned_as_a_decay_of_six_and_a_half():
    assert figures(PLAIN, weights="j^-50")["p_star"] == math.ceil(100 / (6.5 - 2 / 3)) / 100


@pytest.mark.usefixtures("recwarn")
def test_corners_lower_tau():
    assert figures(Problem(LShape(), SineField(0.05, 6)))["tau"] == pytest.approx(4 / 3)


@pytest.mark.parametrize(
    ("problem", "theory", "message"),
    [
        (Problem(field=SineField(0.5, 5)), {}, "κ = 0.653 .* not below 0.2"),
        (SINE, {"weights": "j^-4.5"}, "κ = inf"),
        (SINE, {"weights": "2*j^-3.5"}, "b_j ≤ 1"),
        (RECIPROCAL, {"lambda_1": 3}, "does not bound the cost"),
    ],
)
def test_a_violated_hypothesis_warns_and_is_recorded(problem, theory, message):
    with pytest.warns(MdfemWarning, match=message):
        assert not figures(problem, **theory)["hypotheses_hold"]


@pytest.mark.parametrize(
    ("problem", "theory", "message"),
    [
        (PRESETS["sine_1d"][0], {}, r"field.decay=2: .* no admissible p\*"),
        (Problem(field=SineField(0.1, 2.4)), {}, r"no admissible p\*.*λ ≥ ½"),
        (PRESETS["lognormal_1d"][0], {}, "field.law=lognormal: .*adaptive_mdfem"),
        (Problem(field=SineField(2.1, 5)), {}, "not positive"),
        (SINE, {"p_star": 0.25}, "not admissible. Give one above 0.25"),
        (SINE, {"p_star": 0.25, "weights": "j^-4"}, "diverges. Give a p. above 0.25"),
        (SINE, {"p_star": 0.7}, "needs λ ≥ ½"),
        (SINE, {"p_star": 1}, "theory.p_star=1: .*below 1"),
        (SINE, {"p_star": 0.001, "weights": "2^-j"}, "order above"),
        (SINE, {"weights": "1"}, "no admissible"),
        (SINE, {"weights": "-j^-3"}, "not negative at j=1"),
        (SINE, {"weights": "1/(j-5)^4"}, "at j=5"),
        (SINE, {"weights": "x^2"}, "theory.weights=x"),
        (SINE, {"weights": lambda j: math.pow(j, -3)}, "an array of j"),
        (SINE, {"rate": 2}, "theory.rate=2: .*at most 1.42"),
        (SINE, {"constants": "sharp"}, "unit, proven"),
        (SINE, {"tau": math.nan}, "theory.tau=nan"),
        (Problem(field=FormulaField(mode="j^-5")), {}, "Give theory.weights"),
        (PLAIN, {}, "theory.weights=None"),
        (MESHED, {"weights": "j^-3", "q": 2}, "theory.q=2"),
        (RECIPROCAL, {"q": 0.5}, "theory.q=0.5"),
        (RECIPROCAL, {"rho": 3}, r"at most q/p\*"),
        (RECIPROCAL, {"tau": 2}, "no mesh"),
        (RECIPROCAL, {"cost": "2-k"}, "positive and finite at k=2"),
    ],
)
def test_refusals_give_the_reason(problem, theory, message):
    with pytest.raises(InputError, match=message):
        figures(problem, **theory)


@pytest.mark.usefixtures("recwarn")
def test_the_single_level_method_needs_only_summable_weights():
    found = figures(Problem(field=SineField(0.05, 2.4)), method="single_level")
    assert 1 / 1.4 < found["p_star"] < 1
