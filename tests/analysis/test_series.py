import numpy as np
import pytest

from mdfem.analysis.study.screening import screen
from mdfem.analysis.study.series import collect
from mdfem.analysis.study.verdicts import UNDECIDED, compare
from mdfem.analysis.tables import exponents
from tests.analysis.frames import EPSILONS, frame, run, sweep

NO_REFERENCE = {"reference": np.nan, "reference_uncertainty": np.nan, "error": np.nan}


def series_of(*groups):
    return collect(screen(frame(*groups)))


def without_reference(runs):
    return [one | NO_REFERENCE for one in runs]


def test_each_exponent_is_fitted_against_its_own_quantity():
    runs = sweep(0.9, accuracy=1.5)
    for one in runs:
        one.update(seconds=one["epsilon"] ** -0.7, active_set_size=one["epsilon"] ** -0.3)
    (series,) = series_of(runs)
    fits = series.fit(), series.achieved_fit(), series.fit("seconds"), series.fit("active_set_size")
    assert [fit.exponent for fit in fits] == pytest.approx([0.9, 0.6, 0.7, 0.3])
    assert series.slopes[1] == pytest.approx(0.9)


def checked(exponent, method="adaptive_mdfem"):
    """Runs whose checks cost the same at every ε, and more than all the rest."""
    runs = sweep(exponent, method=method, check_cost=1e9)
    return [one | {"cost": one["cost"] + 1e9} for one in runs]


def test_exponents_leave_the_checks_out_and_the_tables_have_both():
    (series,) = series_of(checked(0.5))
    (row,) = exponents.full_table([series]).itertuples()
    assert [row.exponent, row.exponent_achieved, row.exponent_final] == pytest.approx([0.5] * 3)
    assert row.exponent_with_checks == pytest.approx(0, abs=1e-5) and not row.fits_checks
    assert series.slopes[1] == pytest.approx(0.5)
    assert list(exponents.points([series]).cost) == pytest.approx(1e9 + EPSILONS**-0.5)
    shown = exponents.readable_table([series]).iloc[0]
    assert (shown["cost against ε"][:5], shown["with checks, against ε"][:5]) == ("0.500", "0.000")
    assert exponents.footnotes([series]) == []


def test_one_run_without_a_check_cost_puts_the_checks_into_the_whole_fit_and_says_so():
    runs = checked(0.5)
    old_seed = runs[-1] | {"seed": 1, "check_cost": np.nan}
    (series,) = series_of(runs, [old_seed])
    assert series.fit().exponent == pytest.approx(0, abs=1e-5)
    assert "no check_cost at ε = 1e-8" in exponents.notes(series)[0]
    assert exponents.readable_table([series])["cost against ε"][0].endswith("‡")
    assert exponents.footnotes([series])[0].startswith("‡")
    (planned,) = series_of(sweep(0.5, check_cost=np.nan))
    assert not planned.fits_checks


def test_two_series_are_compared_by_exponents_of_the_same_meaning():
    first, rival = checked(0.2), checked(0.5, "multilevel")
    assert compare(*series_of(first, rival)).smaller_exponent() == "adaptive_mdfem"
    old = [one | {"check_cost": np.nan} for one in rival]
    assert compare(*series_of(first, old)).smaller_exponent() == UNDECIDED


def test_the_final_fit_forgets_the_start():
    runs = [run(e, e**-0.5 + 1e-6 / e, e) for e in np.logspace(-2, -30, 15)]
    (series,) = series_of(runs)
    assert series.fit().exponent < 0.9
    assert series.final_fit().exponent == pytest.approx(1, abs=1e-3)


def test_seeds_pool_as_a_root_mean_square_even_if_one_is_lucky():
    (series,) = series_of(
        [run(1e-2, 10 * seed, error, seed=seed) for seed, error in enumerate([0, 3e-4, -4e-4])]
    )
    (point,) = series.resolved.itertuples()
    assert (point.seeds, point.cost) == (3, 10)
    assert point.error == pytest.approx(5e-4 / 3**0.5)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"status": "KILLED"}, "killed"),
        ({"status": "FAILED"}, "failed"),
        ({"status": "RUNNING"}, "still running"),
        ({"converged": 0.0}, "stopped short of ε"),
        ({"cost": np.nan}, "without a cost"),
    ],
)
def test_a_bad_run_never_counts_or_displaces_a_good_one(fault, reason):
    good, bad = sweep(0.9), [run(e, 1e30, 1.0) | fault for e in (EPSILONS[-1], 1e-12)]
    assert list(screen(frame(good, bad)).left_out) == [""] * 7 + [reason] * 2
    (series,) = series_of(good, bad)
    assert series.fit().exponent == pytest.approx(0.9)
    assert series.run_ids == tuple(one["run_id"] for one in good)


def test_a_repeated_run_replaces_the_earlier_one():
    (series,) = series_of(sweep(0.5), sweep(0.9, code="two"))
    assert series.fit().exponent == pytest.approx(0.9)
    assert exponents.notes(series) == []
    (mixed,) = series_of(sweep(0.9), sweep(0.9, epsilons=[1e-9], code="two"))
    assert exponents.notes(mixed) == ["runs of 2 versions of the code"]


@pytest.mark.parametrize(
    ("floor", "uncertainty", "words"),
    [(3e-11, 4e-11, "reference's uncertainty"), (1e-16, 0.0, "rounding floor")],
)
def test_errors_at_a_floor_are_left_out_and_named(floor, uncertainty, words):
    runs = [run(e, 1 / e, max(e**2.5, floor), reference_uncertainty=uncertainty) for e in EPSILONS]
    (series,) = series_of(runs)
    assert series.achieved_fit().exponent == pytest.approx(0.4)
    assert series.fit().points == 7 > series.achieved_fit().points
    (note,) = exponents.notes(series)
    assert "1e-8" in note
    assert words in note


def test_the_most_accurate_run_of_the_same_problem_stands_in_for_a_reference():
    planned = without_reference(sweep(0.9))
    best = run(1e-6, 50, 0.0, method="adaptive_mdfem", error_estimate=1e-12) | NO_REFERENCE
    killed = run(1e-15, 1, 1.0, error_estimate=1e-16, status="KILLED") | NO_REFERENCE
    other = run(1e-15, 1, 1.0, problem="other", error_estimate=1e-16) | NO_REFERENCE
    first, second, _ = series_of(planned, [best, killed, other])
    assert first.stand_in == best["run_id"]
    assert list(first.points.error) == pytest.approx(0.1 * EPSILONS)
    assert list(second.points.error) == [1e-12]
    assert exponents.readable_table([first])["cost against error"][0].endswith("†")


def test_with_no_reference_a_method_is_taken_at_its_error_estimate():
    runs = [run(e, 1 / e, 0.0, method="multilevel", error_estimate=e**2) for e in EPSILONS[:4]]
    (series,) = series_of(without_reference(runs))
    assert (series.achieved_fit().points, series.achieved_fit().exponent) == (4, pytest.approx(0.5))


def test_a_plan_that_failed_its_check_still_counts():
    (series,) = series_of(sweep(0.9, accuracy=0.5, converged=0.0, check_estimate=0.08))
    assert (series.fit().points, series.fit().exponent) == (7, pytest.approx(0.9))
    assert "the check did not confirm" in exponents.notes(series)[-1]


def test_seeds_pool_under_a_relative_tolerance():
    runs = [run(1, 1 / r, 1e-3 * s, seed=s, rtol=str(r)) for r in (0.1, 0.01) for s in (0, 1)]
    (series,) = series_of([one | {"epsilon": float(one["rtol"]) * one["estimate"]} for one in runs])
    assert list(series.points.seeds) == [2, 2]


def test_a_cautious_plan_can_be_its_own_reference():
    runs = [run(e, e**-0.9, 1e-6 * e) for e in EPSILONS]
    (series,) = series_of(without_reference(runs))
    assert series.achieved_fit().points == 6
    assert series.achieved_fit().exponent == pytest.approx(0.9, abs=0.02)


def test_a_reference_serves_all_runs_of_its_problem():
    _, series = series_of(sweep(0.9), without_reference(sweep(0.8, method="single_level")))
    assert not series.stand_in
    assert series.points.error[0] == pytest.approx(1e-3)


def test_series_are_named_by_what_differs():
    found = series_of(
        sweep(1, method="single_level", settings={"fem": "p1"}),
        sweep(1, settings={"fem": "p1", "theory.tau": "2"}),
        sweep(1, settings={"theory.tau": "4", "theory.p_star": "0.3"}),
        sweep(1, settings={"theory.tau": "4", "theory.p_star": "0.4"}),
        sweep(1, problem="hat"),
    )
    assert [one.label for one in found] == [
        "sine: mdfem, p1",
        "sine: mdfem, p2, p_star=0.3",
        "sine: mdfem, p2, p_star=0.4",
        "sine: single_level, p1",
        "hat: mdfem",
    ]


def test_namesakes_stay_apart():
    found = series_of(
        sweep(1), sweep(1, series_id="edited rule"), sweep(1, series_id="a", problem_id="new mesh")
    )
    assert len({one.label for one in found}) == 3


def test_at_equal_epsilon_the_series_that_has_settled_stands_in():
    rough = [run(e, e**-2, 0.1 * e, settings={"fem": "p1"}) for e in EPSILONS]
    fine = [run(e, 1 / e, 1e-5 * e, settings={"fem": "p3"}) for e in EPSILONS]
    first, _ = series_of(without_reference(rough + fine))
    assert first.stand_in == fine[-1]["run_id"]


def test_a_missed_tolerance_is_named():
    (series,) = series_of(sweep(1, accuracy=0.85))
    assert exponents.notes(series) == ["the error exceeds ε at 1e-7, 1e-8, by up to 1.58 times"]
    assert exponents.readable_table([series])["ε missed"][0] == "2"


def test_a_slow_rule_is_held_to_its_own_exponent():
    (series,) = series_of(sweep(1.4, method="single_level", a_plan=1.4))
    assert exponents.full_table([series]).against_theory[0] == "consistent"
    assert exponents.readable_table([series])["with this rule"][0] == "1.400"
