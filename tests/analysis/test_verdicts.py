import math

import numpy as np
import pytest

from mdfem.analysis.report import Report
from mdfem.analysis.study.series import Series
from mdfem.analysis.study.verdicts import UNDECIDED
from tests.analysis.frames import EPSILONS, frame, run, sweep

RIVAL = {"method": "single_level"}


def verdicts(*groups):
    return Report(frame(*groups)).experiments[0].verdicts


def test_theory_and_data_can_disagree():
    (verdict,) = verdicts(sweep(0.5), sweep(0.9, **RIVAL))
    assert (verdict.in_theory, verdict.smaller_exponent()) == ("single_level", "mdfem")
    assert verdict.at_epsilon.describe(*verdict.names) == "mdfem, by a factor of 6.3 to 1,600"


def test_a_small_gap_is_not_called():
    (verdict,) = verdicts(sweep(0.42, 1.3), sweep(0.44, **RIVAL))
    assert verdict.smaller_exponent() == verdict.smaller_exponent(Series.achieved_fit) == UNDECIDED
    assert verdict.at_epsilon.describe(*verdict.names).startswith(UNDECIDED)


def test_equal_staircases_are_rarely_told_apart():
    rng = np.random.default_rng(0)

    def stairs(exponent, **more):
        costs = 2 ** np.floor(rng.random() - exponent * np.log2(EPSILONS))
        return [run(e, cost, e, **more) for e, cost in zip(EPSILONS, costs, strict=True)]

    groups = []
    for case, exponent in enumerate(rng.uniform(0.4, 1.8, 100)):
        groups += [stairs(exponent, problem=str(case), **more) for more in ({}, RIVAL)]
    assert (
        np.mean([verdict.smaller_exponent() == UNDECIDED for verdict in verdicts(*groups)]) >= 0.95
    )


def test_a_cautious_method_loses_at_equal_epsilon_and_wins_at_equal_error():
    cautious = [run(e, 10 / e, 1e-3 * e) for e in EPSILONS]
    (verdict,) = verdicts(cautious, sweep(1, **RIVAL))
    assert verdict.at_epsilon.mean == pytest.approx(10)
    assert verdict.at_error.describe(*verdict.names) == "mdfem, by a factor of 10"
    assert verdict.in_seconds.mean == pytest.approx(0.1)


def test_a_lucky_error_earns_nothing():
    lucky = sweep(1)
    lucky[1]["error"] = 1e-12
    (verdict,) = verdicts(lucky, sweep(1, **RIVAL))
    assert verdict.at_error.describe(*verdict.names).startswith(UNDECIDED)
    assert verdict.at_error.tolerances.min() == pytest.approx(1e-9)


def test_a_crossing_is_found_or_projected():
    theory = {"a_mdfem": 0.5, "a_sl": 0.7, "epsilons": np.logspace(-2, -10, 9)}
    (seen,) = verdicts(sweep(0.5, 10**1.1, **theory), sweep(0.7, **RIVAL, **theory))
    assert seen.at_epsilon.crossing == pytest.approx(10**-5.5)
    assert seen.at_epsilon.describe(*seen.names) == "single_level down to 3e-06, then mdfem"
    assert math.isnan(seen.log10_projected_crossing)
    (far,) = verdicts(sweep(0.5, 1e100, **theory), sweep(0.7, **RIVAL, **theory))
    assert math.isnan(far.at_epsilon.crossing)
    assert far.log10_projected_crossing == pytest.approx(-500)


def test_ranges_that_do_not_meet_decide_nothing():
    (verdict,) = verdicts(sweep(1, epsilons=[1e-2, 1e-3]), sweep(1, epsilons=[1e-6, 1e-7], **RIVAL))
    assert verdict.smaller_exponent() == UNDECIDED
    assert "no common range" in verdict.at_epsilon.describe(*verdict.names)
    assert not verdicts(sweep(1, epsilons=[1e-2, 1e-3]), sweep(1, epsilons=[1e-6], **RIVAL))


def test_a_lead_that_is_clear_only_later_is_called_only_there():
    (verdict,) = verdicts(sweep(0.5, 10**1.2), sweep(1, **RIVAL))
    assert verdict.at_epsilon.describe(*verdict.names) == (
        f"mdfem from 4e-03 on; elsewhere {UNDECIDED}"
    )


def test_a_series_meets_the_rival_with_its_own_settings_on_its_own_problem():
    groups = [
        sweep(1, settings={"fem": fem}, **more) for fem in ("p1", "p2") for more in ({}, RIVAL)
    ]
    found = verdicts(*groups, sweep(1, problem="alone"), sweep(1, kind="plan"))
    assert [(verdict.first.variant, verdict.second.variant) for verdict in found] == [
        ("mdfem, p1", "single_level, p1"),
        ("mdfem, p2", "single_level, p2"),
    ]


def test_equally_similar_rivals_are_all_met():
    rivals = [sweep(1, settings={"cubature": rule}, **RIVAL) for rule in ("interlaced", "gauss")]
    found = verdicts(sweep(1, method="adaptive_mdfem"), *rivals)
    assert [verdict.second.settings["cubature"] for verdict in found] == ["interlaced", "gauss"]
