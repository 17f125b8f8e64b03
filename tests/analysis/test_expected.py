import pytest

from experiments.expected import main
from mdfem.analysis.report import Report
from mdfem.analysis.tables import exponents
from mdfem.analysis.tables.cells import write_csv
from tests.analysis.frames import EPSILONS, frame, sweep

PLANNED = sweep(0.9)
ADAPTIVE = sweep(0.4, method="multilevel")


@pytest.fixture
def check(tmp_path, capsys):
    """Takes PLANNED and ADAPTIVE as expected, and gives the exit code and complaints for others."""

    def act(action, *groups):
        series = Report(frame(*groups)).series
        write_csv(exponents.full_table(series), tmp_path / "exponents.csv")
        write_csv(exponents.points(series), tmp_path / "points.csv")
        return main(
            [action, str(tmp_path), str(tmp_path / "expected.csv")]
        ), capsys.readouterr().err

    act("write", PLANNED, ADAPTIVE)
    return lambda *groups: act("check", *groups)


def test_times_and_small_adaptive_changes_pass(check):
    slow = [run | {"seconds": run["cost"] ** 2} for run in PLANNED]
    assert check(slow, sweep(0.41, method="multilevel")) == (0, "")


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ([sweep(0.91), ADAPTIVE], "exponent is 0.91, not 0.9 ± 0.005"),
        ([sweep(0.9, 2), ADAPTIVE], "log10_cost"),
        ([sweep(0.9, accuracy=0.9), ADAPTIVE], "log10_error"),
        ([sweep(0.9, epsilons=EPSILONS[:2]), ADAPTIVE], "exponent is nan"),
        ([PLANNED, ADAPTIVE[:-1]], "runs is 6, not 7"),
        ([PLANNED], "multilevel: expected, but not in the report"),
        ([PLANNED, ADAPTIVE, sweep(1, problem="new")], "new: mdfem: in the report, but not"),
    ],
)
def test_a_mismatch_fails_and_is_named(check, groups, words):
    code, complaints = check(*groups)
    assert code == 1
    assert words in complaints
