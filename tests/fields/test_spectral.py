"""The endless expansion of lognormal Matérn fields."""

import pickle
from functools import cache

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Cube,
    InputError,
    Interval,
    LShape,
    MaternField,
    Outflow,
    Problem,
    SineField,
    Square,
    estimate,
)
from mdfem.fem import mode_sums
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.refinement.resolution import Resolution
from mdfem.fields.covariance import correlation
from mdfem.fields.frequencies import FrequencyRule, SplineTransform
from mdfem.fields.splines import evaluate
from mdfem.fields.waves import SpectralModes
from mdfem.mesh.hierarchy import Meshes


@cache
def expansion(domain, length, smoothness):
    return MaternField(2.0, length, smoothness, law="lognormal").on(domain)


def places(domain, count):
    """Random points of the bounding box, and two opposite corners."""
    corners = domain.mesh().points
    t = np.random.default_rng(0).random((domain.dim, count))
    t[:, :2] = 0, 1
    return corners.min(axis=1)[:, None] + t * np.ptp(corners, axis=1)[:, None]


def add_up(modes, variables, y, x):
    out = np.empty((x.shape[1], 8))
    modes.add_up(np.asarray(variables), y, x, out)
    return out


def matern(x, length, smoothness):
    x = x / np.reshape(length, (-1, 1))
    return correlation(np.linalg.norm(x[:, None] - x[:, :, None], axis=0), 1, smoothness)


@pytest.mark.parametrize("smoothness", [0.1, 0.5, 1.5, 4, 30, 99])
@pytest.mark.parametrize("length", [0.01, 0.3, 3, 1e4])
def test_the_rule_gives_the_covariance_at_every_distance(length, smoothness):
    waves, r = SpectralModes(np.array([length]), smoothness), np.linspace(0.03, 1, 30)
    count = 2**14
    variances = waves.variances((2 * count,))[::2]
    # A smooth end to the sum takes nothing from k away from r = 0, where k is smooth.
    taper = np.exp(-((np.arange(count) / (0.6 * count)) ** 8))
    ours = np.cos(np.outer(r, waves.axes[0].nodes(np.arange(count))[0])) @ (variances * taper)
    assert np.abs(ours - correlation(r, length, smoothness)).max() < waves.tolerance + 3e-13


@pytest.mark.parametrize(
    ("domain", "length", "smoothness", "count", "lacking"),
    [
        (Interval(), 0.3, 0.5, 700, 2e-3),
        (Interval(), 0.05, 3, 1500, 1e-11),
        (Square(), (5, 0.1), 0.5, 800, 0.02),
        (Square(), 1, 20, None, 1e-11),
        (LShape(), (0.8, 2), 4, 1500, 1e-8),
        (Cube(), (1, 2, 0.7), 4, 800, 1e-6),
    ],
)
def test_the_modes_add_up_to_the_covariance(domain, length, smoothness, count, lacking):
    modes, x = expansion(domain, length, smoothness), places(domain, 40)
    assert (modes.count is None) == (count is not None)
    count = count or modes.count
    runs = np.array_split(np.arange(1, count + 1), -(-count // 8))
    table = np.hstack([add_up(modes, run, np.eye(len(run), 8), x) for run in runs])
    missing = 2 * matern(x, length, smoothness) - table @ table.T
    rest, omitted = modes.spectrum(range(1, count + 1)).rest, modes.omitted(x)[0]
    # What is left is the covariance of the later modes: semi-definite, and as large as they say.
    assert np.linalg.eigvalsh(missing).min() > -10 * omitted
    assert np.diag(missing)[2:].mean() == pytest.approx(rest, rel=0.5, abs=omitted)
    assert rest < 2 * lacking


@pytest.mark.parametrize("domain", [Interval(), LShape()])
def test_sums_and_spectra_agree_with_single_modes(domain):
    modes, x = expansion(domain, 0.3, 0.5), places(domain, 4000)
    variables = [1, 2, 9, 200, 600, 900, 5000, 5001, 30_000]
    table = np.array([modes.mode(j, x) for j in variables])
    y = np.random.default_rng(1).standard_normal((len(variables), 8))
    np.testing.assert_allclose(add_up(modes, variables, y, x), table.T @ y, atol=2e-5)
    tabled = modes.at(x[:, :100])
    np.testing.assert_allclose([tabled(j) for j in variables], table[:, :100], atol=2e-5)
    last = add_up(modes, variables[-2:], np.eye(2, 8), x)[:, :2].T
    np.testing.assert_allclose(last, table[-2:], atol=0.01 * np.abs(table[-1]).max())
    squares = modes.spectrum(range(1, 30_001)).squares
    np.testing.assert_allclose((table**2).mean(axis=1), squares[np.array(variables) - 1], rtol=0.1)
    assert (squares < 1.5 * np.minimum.accumulate(squares)).all()


def test_the_leading_modes_are_those_of_karhunen_and_loeve():
    x = places(Interval(), 50)
    theirs = MaternField(2.0, 0.3, 0.5, 20, law="lognormal").on(Interval())
    for j in (1, 2, 7, 20):
        ours = expansion(Interval(), 0.3, 0.5).mode(j, x)
        np.testing.assert_allclose(abs(ours), abs(theirs.mode(j, x)), atol=2e-3)


def test_the_fft_gives_the_waves():
    axis, count, t = FrequencyRule(1.5, 0.2, 12), 701, np.linspace(-0.5, 0.5, 300)
    transform = SplineTransform(axis, count, 2**15)
    amplitudes = np.random.default_rng(0).standard_normal(count)
    coefficients = transform(amplitudes[None]).ravel()
    ours = evaluate(coefficients, (t[None] - transform.start) / transform.step)
    np.testing.assert_allclose(ours, axis.values(np.arange(count), t) @ amplitudes, atol=1e-9)


def test_both_ways_of_adding_give_the_same_changes(monkeypatch):
    problem = Problem(Square(), MaternField(1, 0.3, 1.5, law="lognormal"))
    integrand, variables = PdeIntegrand(problem, 2), tuple(range(1, 701))
    y = np.random.default_rng(0).standard_normal((11, 700))
    fast = integrand.change(variables, y, 3)
    copy = pickle.loads(pickle.dumps(integrand))
    integrand.survey(range(1, 10_000))
    np.testing.assert_array_equal(copy.change(variables, y, 3), fast)
    monkeypatch.setattr(mode_sums, "_FEW", 1000)
    assert 0 < np.abs(integrand.change(variables, y, 3) - fast).max() < 1e-9


def test_the_survey_knows_what_lies_beyond_it():
    integrand = PdeIntegrand(Problem(Square(), MaternField(1, 0.02, 0.5, law="lognormal")), 2)
    whole = integrand.anchor(3)[0] / 2  # The bound for φ = 1.
    for count in (10, 100_000):
        survey = integrand.survey(range(1, count + 1))
        assert survey.main_effect.sum() + survey.rest[0] == pytest.approx(whole, rel=0.05)
    assert 0 < survey.rest[0] < 0.1 * whole


@pytest.mark.parametrize(("domain", "order"), [(Interval(), 1), (Interval(), 4), (Square(), 2)])
def test_first_levels_agree_with_a_search(domain, order):
    modes = expansion(domain, 0.3, 0.5)
    resolution = Resolution(Meshes(domain.mesh(), [], []), modes, order)
    variables = (5, 13, 40, 100, 170, 230, 700, 1300, 3000)
    found = [resolution.of_data(lambda x, j=j: modes.mode(j, x)) for j in variables]
    gaps = np.subtract([resolution.of_mode(j) for j in variables], found)
    assert np.abs(gaps).max() <= 1 and np.count_nonzero(gaps) <= 3


def test_a_rough_rod_has_its_known_mean_resistance():
    """1/outflow = ∫1/a, whose mean is exp(σ²/2). 500 modes would lack 5% of σ²."""
    ends = {"left": Boundary(value=1), "right": Boundary(value=0)}
    field = MaternField(0.5, 0.008, 0.5, law="lognormal")
    problem = Problem(Interval(), field, 0, Outflow("right", transform="1/s"), boundary=ends)
    result = estimate(problem, 0.01)
    assert result.converged and abs(result.estimate - np.exp(0.25)) < 0.01


def test_karhunen_loeve_modes_take_a_length_for_each_axis():
    modes, x = MaternField(1, [2, 0.4], 3, 150, law="lognormal").on(Square()), places(Square(), 30)
    table = np.array([modes.mode(j, x) for j in range(1, 151)])
    np.testing.assert_allclose(table.T @ table, matern(x, [2, 0.4], 3), atol=1e-4)


@pytest.mark.parametrize("length", [[1, 2, 3], [1, -1], "0.3", []])
def test_bad_lengths_are_named(length):
    with pytest.raises(InputError, match=r"field\.length"):
        Problem(Square(), MaternField(length=length, law="lognormal"))


@pytest.mark.parametrize(
    ("law", "mean"),
    [("lognormal", 1000), ("lognormal", -400), ("lognormal", "900*x"), ("uniform", 1e-200)],
)
def test_a_mean_beyond_double_precision_is_refused(law, mean):
    with pytest.raises(InputError, match=r"field\.mean reaches"):
        Problem(field=SineField(mean=mean, law=law))
