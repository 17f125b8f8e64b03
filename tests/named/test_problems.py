"""Problems in which any datum is uncertain, against closed forms and independent values."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    InputError,
    Integral,
    IntegrandError,
    Interval,
    MaternField,
    MdfemWarning,
    Outflow,
    Output,
    PointValue,
    Problem,
    SineField,
    Square,
    Statistics,
    estimate,
)

ROD = {
    "source": 0,
    "functional": PointValue([1]),
    "boundary": {"left": Boundary(value=0), "right": Boundary(inflow=1)},
}
"""u(1) = ∫1/a."""
SIDES = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}
CELL = {"domain": Square(), "source": 0, "functional": Outflow("right"), "boundary": SIDES}
DRAINED = {"left": Boundary(value=0), "right": Boundary(value=0), "rest": Boundary()}


def wall(domain=Interval, **more):
    laws = {"k": "lognormal(0,0.5)", "q": "normal(10,3)", "h": "uniform(1,8)"}
    cooled = Boundary(transfer="h", ambient=5)
    return Problem(
        domain(),
        source="q",
        functional=PointValue([1, 0.3, 0.6][: domain().dim]),
        boundary={"left": Boundary(value="inner"), "right": cooled, "rest": Boundary()},
        inputs=laws | {"inner": "triangular(18,20,25)"},
        coefficient="k",
        **more,
    )


def two_soils():
    left = MaternField(1, 0.1, 0.5, law="lognormal")
    right = MaternField(0.3, 0.5, 1.5, law="lognormal", mean=-0.5)
    return Problem(**ROD, fields={"A": left, "B": right}, coefficient="where(x < 0.4, A, B)")


def holds(problem, true, rtol, **options):
    result = estimate(problem, rtol=rtol, **options)
    assert result.converged and abs(result.estimate - true) <= rtol * abs(true)
    return result


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("domain", [Interval, Square, Cube])
def test_the_wall(domain, rtol):
    assert holds(wall(domain), 9.655577997, rtol).solves < 3000


@pytest.mark.parametrize("method", ["multilevel", "adaptive_single_level"])
def test_the_wall_by_sampling(method):
    holds(wall(), 9.655577997, 1e-4, method=method)


@pytest.mark.parametrize("domain", [Interval, Square])
def test_the_variance_of_the_wall_and_its_balance(domain):
    outputs = {
        "out": Outflow("right"),
        "back": Outflow("left"),
        "lost": Output(formula="out+back-q"),
    }
    with pytest.warns(MdfemWarning, match="outputs.lost did not vary"):
        result = estimate(
            wall(domain, outputs=outputs), 1e-5, statistics=Statistics(True, rtol=1e-4)
        )
    assert result.statistics.variance == pytest.approx(5.6505595, rel=1e-4)
    assert result.outputs["lost"].statistics.variance == pytest.approx(0, abs=1e-12)
    assert result.balance.source == pytest.approx(10) == -sum(result.balance.inflow.values())


@pytest.mark.parametrize("rtol", [3e-2, 3e-3])
def test_two_soils(rtol):
    holds(two_soils(), 1.808813006, rtol)


def test_a_random_source():
    field = MaternField(4, 0.2, 0.5, law="normal")
    squared = Integral(transform="s^2")
    problem = Problem(source="f", functional=squared, fields={"f": field}, coefficient=1)
    holds(problem, 0.01073029, 1e-4)


@pytest.mark.parametrize(
    "law", [stats.triang(0.2, 1, 5), stats.beta(0.5, 4, 1, 9), stats.gamma(3), stats.randint(1, 4)]
)
def test_any_law_of_scipy(law):
    smooth = hasattr(law, "pdf")
    problem = Problem(**ROD, inputs={"k": law}, coefficient="k")
    result = holds(problem, law.expect(lambda k: 1 / k), 1e-6 if smooth else 1e-2)
    assert result.solves < 300 if smooth else result.unseen_probability


def test_correlated_inputs():
    laws = {"k": "lognormal(0,0.5)", "Q": "lognormal(0,0.3)"}
    problem = Problem(source="Q", inputs=laws, correlation={("k", "Q"): 0.6}, coefficient="k")
    holds(problem, math.exp((0.25 + 0.09 - 2 * 0.6 * 0.15) / 2) / 12, 1e-8)


def test_a_uniform_field_among_normal_variables():
    field, k = SineField(1, 3), "lognormal(0,0.4)"
    plain = estimate(Problem(field=field), rtol=1e-8).estimate
    problem = Problem(field=field, inputs={"k": k}, coefficient="k*field")
    holds(problem, plain * math.exp(0.08), 1e-6)


def test_the_mean_of_a_field_may_be_an_input():
    """By Keller's duality, the mean of the logarithm of the outflow is that of log a."""
    field = MaternField(0.25, 0.5, 2.5, law="lognormal", mean="log(k)")
    cell = CELL | {"functional": Outflow("right", transform="log(s)")}
    holds(Problem(**cell, field=field, inputs={"k": "lognormal(1,0.5)"}), 1, 3e-3)


def test_uncertain_weights_and_a_formula_of_outputs():
    outputs = {
        "edge": Integral("w^2", over="left"),
        "margin": Output(formula="edge - w*functional"),
    }
    cell = CELL | {"functional": Integral("w*x + w^2"), "outputs": outputs}
    result = holds(Problem(**cell, inputs={"w": "uniform(0,2)"}, coefficient=1), 5 / 6, 1e-8)
    assert [own.estimate for own in result.outputs.values()] == pytest.approx([4 / 3, 1 / 9])


def test_a_jump_that_the_anchor_lacks_is_meshed():
    problem = Problem(**CELL, inputs={"t": "uniform(-1,1)"}, coefficient="1 + 0.8*t*(x < 0.31)")
    holds(problem, quad(lambda t: 0.5 / (0.69 + 0.31 / (1 + 0.8 * t)), -1, 1)[0], 1e-8)


def test_a_well_whose_rate_is_0_at_the_anchor_is_meshed():
    source, squared = "q*(hypot(x-0.3, y-0.5) < 1e-3)/(pi*1e-6)", Outflow("right", transform="s^2")
    named = {"inputs": {"q": "normal(0,2)"}, "coefficient": 1}
    holds(Problem(Square(), None, source, squared, DRAINED, **named), 0.09 * 4, 2e-2)


def test_a_narrow_well_at_an_uncertain_place_is_refused(monkeypatch):
    monkeypatch.setattr("mdfem.fem.named.integrand._MOST_CELLS", 1000)
    source, named = "(hypot(x-at, y-0.5) < 1e-4)", {"inputs": {"at": "uniform(0.2,0.6)"}}
    problem = Problem(Square(), None, source, Outflow("right"), DRAINED, coefficient=1, **named)
    with pytest.raises(InputError, match="the inputs move a spot"):
        estimate(problem, 1e-2)


def test_facies_and_an_uncertain_interface():
    field = MaternField(length=0.2, law="normal")
    facies = Problem(**ROD, fields={"g": field}, coefficient="where(g > 0.5, 1, 10)")
    holds(facies, ndtr(-0.5) + ndtr(0.5) / 10, 2e-2)
    layers = Problem(**ROD, inputs={"L": "uniform(0.3,0.6)"}, coefficient="where(x < L, 1, 10)")
    holds(layers, 0.505, 1e-2)


def test_a_transform_may_compare_with_an_input():
    rod = ROD | {"functional": PointValue([1], transform="s > R")}
    problem = Problem(
        **rod, inputs={"k": "lognormal(0,.5)", "R": "lognormal(.7,.2)"}, coefficient="k"
    )
    assert holds(problem, ndtr(-0.7 / math.hypot(0.5, 0.2)), 3e-2).unseen_probability < 0.003


def test_a_normal_coefficient_may_be_negative_far_out():
    problem = Problem(**ROD, inputs={"k": "normal(10,1.6)"}, coefficient="k")
    holds(problem, stats.norm(10, 1.6).expect(lambda k: 1 / k, lb=1), 1e-6)


def test_linear_loads_take_no_variables_unless_statistics_are_asked_for():
    active = {j for term in estimate(wall(), 1e-6).terms for j in term.variables}
    assert active == {1, 3}


def test_an_affine_formula_gives_what_the_same_modes_give():
    modes = FormulaField(mean="1 + 2*(x > 0.5)", modes=["x < 0.5", "3*(x > 0.5)"])
    laws = {"A": "uniform(0.5,1.5)", "B": "uniform(1.5,4.5)"}
    named = Problem(Square(), inputs=laws, coefficient="A*(x < 0.5) + B*(x > 0.5)")
    holds(named, estimate(Problem(Square(), modes), rtol=1e-7).estimate, 1e-6)


def test_workers_give_the_same_bits():
    problem = pickle.loads(pickle.dumps(wall(outputs={"square": Output(formula="functional^2")})))
    assert estimate(problem, 1e-4, workers=2).estimate == estimate(problem, 1e-4).estimate


K = {"k": "uniform(1,2)"}


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"inputs": K}, "no default field"),
        ({"inputs": K, "coefficient": "kk"}, "kk is unknown here. Use x, k"),
        *(({"inputs": {n: 1}, "coefficient": 1}, "has a meaning") for n in ("x", "pi", "sin")),
        ({"inputs": K, "coefficient": "K"}, "K is unknown"),
        ({"inputs": {"lambda": 1}, "coefficient": 1}, "reserves"),
        ({"inputs": K, "fields": {"k": SineField()}, "coefficient": 1}, "same name"),
        ({"inputs": {"k": "normal(10,3)"}, "coefficient": "k"}, "k = -.*can well happen"),
        ({"inputs": K | {"m": K["k"]}, "coefficient": "k + m - 2.1"}, "can well happen"),
        ({"field": MaternField(law="normal", mean=3)}, "field = -.*can well happen"),
        ({"inputs": K, "coefficient": "k*(x < 0.5)"}, "give each region a term"),
        (
            {"inputs": K, "coefficient": 1, "boundary": {"left": Boundary(transfer="k - 1.1")}},
            "transfer.*not be negative",
        ),
        ({"outputs": {"a": Output(formula="b"), "b": Output(formula="a+1")}}, "circle, . → . → ."),
        ({"outputs": {"a": Output(Integral(), formula="1")}}, "either a formula"),
        ({"fields": {"g": FormulaField(modes=["w"])}, "coefficient": "g"}, r"fields\.g\.modes"),
    ],
)
def test_bad_input_is_refused_when_the_problem_is_made(keywords, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**keywords)


def test_an_unused_input_gets_a_warning():
    with pytest.warns(MdfemWarning, match="inputs.k: no formula uses it"):
        Problem(inputs=K, coefficient=1)


def test_a_value_that_is_not_finite_is_reported_with_the_inputs():
    problem = Problem(source="log(q)", inputs={"q": "normal(1,1)"} | K, coefficient="k")
    with pytest.raises(IntegrandError, match=r"source=log\(q\).* for q = (-|0).*, k = 1"):
        estimate(problem, 1e-4)


@pytest.mark.parametrize("method", ["mdfem", "single_level"])
def test_the_planned_methods_refuse_by_name(method):
    with pytest.raises(InputError, match=r"inputs\.k: the planned methods"):
        estimate(wall(), 1e-3, method=method)


def test_the_surrogate_follows_a_skewed_input():
    problem = Problem(**ROD, inputs={"k": "beta(2,5,1,4)"}, coefficient="k")
    y = np.array([[-1.5], [0.3], [2.0]])
    exact = 1 / stats.beta(2, 5, 1, 3).ppf(ndtr(y[:, 0]))
    np.testing.assert_allclose(estimate(problem, 1e-6).surrogate(y), exact, atol=2e-3)


def test_a_failure_that_no_node_meets_is_not_called_0():
    laws = {"k": "lognormal(0,0.3)", "R": "lognormal(0.8,0.05)"}
    outputs = {"fails": Output(formula="functional > R")}
    result = estimate(Problem(**ROD, inputs=laws, coefficient="k", outputs=outputs), rtol=0.1)
    chance = ndtr(-0.8 / math.hypot(0.3, 0.05))
    assert result.converged and result.outputs["fails"].estimate == pytest.approx(chance, rel=0.1)


def test_rare_facies_depend_on_modes_that_the_survey_saw_do_nothing():
    field = MaternField(0.5429, 0.2792, law="normal")
    problem = Problem(**ROD, fields={"g": field}, coefficient="where(g < 0.93, 0.16, 4.7)")
    share = ndtr(0.93 / 0.5429**0.5)
    holds(problem, share / 0.16 + (1 - share) / 4.7, 2e-2)


def test_a_coating_whose_thickness_varies_by_less_than_a_cell():
    coated = {"inputs": {"c": "uniform(0.001,0.003)"}, "coefficient": "where(x < c, 1e-4, 1)"}
    holds(Problem(**ROD, **coated), 1 + 9999 * 0.002, 2.5e-2)


def test_a_law_with_a_gap_counts_as_a_jump():
    histogram = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])).freeze()
    problem = Problem(source="q^2", inputs={"q": histogram}, coefficient=1)
    assert holds(problem, 29 / 6 / 12, 1e-3).unseen_probability


def test_a_bounded_input_among_correlated_ones():
    from experiments.reliability.family import case

    drawn = case("wall-44", 41)
    result = estimate(drawn.problem, **drawn.known.tolerance, seed=41)
    flow = drawn.outputs["flow"]
    assert abs(result.outputs["flow"].estimate - flow.value) <= flow.epsilon
