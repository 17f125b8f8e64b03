import numpy as np
import pytest
from scipy import stats

from mdfem.analysis.study.fits import fit_exponent, local_slopes

GRIDS = [np.logspace(-2, -5, 4), np.logspace(-2, -8, 7), np.logspace(-2, -8, 25)]


def staircase(rng, epsilon, exponent, stair=2):
    """ε^−a rounded down to a power of `stair`, with a random constant."""
    return stair ** np.floor(-exponent * np.log(epsilon) / np.log(stair) + rng.random())


def coverage(experiment, trials=400):
    rng = np.random.default_rng(0)
    exponents = rng.uniform(0.4, 1.8, trials)
    fits = [experiment(rng, exponent) for exponent in exponents]
    return np.mean([fit.low <= a <= fit.high for fit, a in zip(fits, exponents, strict=True)])


def test_a_power_law_gives_its_exponent():
    fit = fit_exponent(GRIDS[1], 7 * GRIDS[1] ** -0.85)
    assert fit.exponent == pytest.approx(0.85, abs=1e-10)
    assert fit.low < 0.85 < fit.high < 0.9


def test_with_independent_noise_the_interval_is_students():
    epsilon = GRIDS[0]
    work = epsilon**-1.2 * [1, 3, 0.5, 2]
    line = stats.linregress(-np.log(epsilon), np.log(work))
    fit = fit_exponent(epsilon, work)
    assert fit.exponent == pytest.approx(line.slope)
    assert fit.high - fit.exponent == pytest.approx(stats.t.ppf(0.975, 2) * line.stderr)


@pytest.mark.parametrize("epsilon", GRIDS, ids=len)
@pytest.mark.parametrize("stair", [2, 8])
def test_intervals_cover_staircases(epsilon, stair):
    def experiment(rng, exponent):
        return fit_exponent(epsilon, staircase(rng, epsilon, exponent, stair), stair=stair)

    assert coverage(experiment) >= 0.95


@pytest.mark.parametrize("epsilon", GRIDS, ids=len)
def test_intervals_cover_a_product_of_staircases(epsilon):
    def experiment(rng, exponent):
        work = staircase(rng, epsilon, exponent - 0.25) * staircase(rng, epsilon, 0.25)
        return fit_exponent(epsilon, work)

    assert coverage(experiment) >= 0.92


@pytest.mark.parametrize("epsilon", GRIDS, ids=len)
def test_intervals_cover_noisy_errors(epsilon):
    def experiment(rng, exponent):
        error = epsilon * np.abs(rng.normal(size=len(epsilon)))
        return fit_exponent(error, staircase(rng, epsilon, exponent), measured=True)

    assert coverage(experiment) >= 0.95


def test_intervals_are_narrow_enough_to_be_of_use():
    rng = np.random.default_rng(1)
    fits = [fit_exponent(GRIDS[2], staircase(rng, GRIDS[2], 0.7)) for _ in range(50)]
    assert max(fit.high - fit.low for fit in fits) < 0.12


def test_a_staircase_sampled_in_step_does_not_look_exact():
    work = 2 ** np.floor(-0.92 * np.log2(GRIDS[1]) + 0.95)
    assert set(work[1:] / work[:-1]) == {8}
    fit = fit_exponent(GRIDS[1], work)
    assert fit.exponent < 0.91 < 0.92 < fit.high


def test_repeated_points_count_once():
    work = [1, 30, 200, 9000]
    assert fit_exponent(np.tile(GRIDS[0], 5), work * 5) == fit_exponent(GRIDS[0], work)


@pytest.mark.parametrize(
    ("tolerance", "work", "words"),
    [
        ([], [], "too few points (0 of 3)"),
        ([1e-2, 1e-3], [1, 10], "too few points (2 of 3)"),
        ([1e-2, 0, np.nan, 1e-3, 1e-4], [1, 2, 3, np.inf, 5], "too few points (2 of 3)"),
        ([1e-2, 9e-3, 8e-3], [1, 2, 3], "too short a range"),
    ],
)
def test_thin_data_give_a_message_and_no_number(tolerance, work, words):
    fit = fit_exponent(tolerance, work)
    assert fit.message
    assert words in str(fit)
    assert np.isnan([fit.exponent, fit.low, fit.high]).all()


@pytest.mark.parametrize("reach", [1, 3])
def test_local_slopes_are_the_derivative_of_a_parabola(reach):
    x = -np.log(GRIDS[1])
    middles, slopes = local_slopes(GRIDS[1][::-1], np.exp(0.01 * x**2)[::-1], reach)
    assert len(slopes) == 7 - reach
    assert slopes == pytest.approx(-0.02 * np.log(middles))
