"""The benchmark's own machinery: its baselines are right, and its tables hide nothing."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from skfem import MeshTri

from experiments.bench import __main__ as bench
from experiments.bench import page, portfolio, releases
from experiments.bench.cases import SLOW
from experiments.bench.loop import Expert, Loop, Preconditioned
from experiments.bench.measure import Row, Run, growth, race
from experiments.bench.problems import PORTFOLIO


def test_the_experts_loops_agree_with_the_plain_one():
    arguments = SLOW, MeshTri().refined(2), 3, (1, 2, 5)
    points = np.array([[0, 0, 0], [0.5, 0, -0.3], [-0.5, 0.4, 0.2]])
    plain = Loop(*arguments)(points)
    assert Expert(*arguments)(points) == pytest.approx(plain, abs=1e-15)
    assert Preconditioned(*arguments, tolerance=1e-12)(points) == pytest.approx(plain, abs=1e-12)


def test_a_side_that_misses_or_stops_short_is_marked():
    row = race("case", Run(0.5, 2e-7, 1e-7), Run(12, 3.1e-8, 1e-7, converged=False))
    assert row.ours == "0.50 s, error 2e-7, **missed**"
    assert row.theirs == "12 s, error 3.1e-8, **stopped short**"
    assert row.ratio == "24×"
    assert "missed" in str(Run(1, np.nan, 1))


def test_the_portfolio_counts_only_right_answers_as_faster():
    right, wrong = Run(1, 0, 1), Run(0.1, 2, 1)
    runs = {
        "sines": (Run(0.5, 0, 1), Run(8, 0, 1), None),
        "wells": (right, wrong, None),
        "bumps": (right, Run(4, 0, 1), Run(0.4, 0, 1)),
    }
    mean, worst = portfolio.summary(runs)
    assert (mean.measured, mean.detail) == ("1.9×", "8.0× on the 2 that it solves")
    assert worst.measured == "2.5×" and "wells" not in worst.detail


def test_a_wrong_quantile_is_a_miss():
    case = PORTFOLIO["dam"]
    answer = {"seconds": 1, "estimate": case.reference, "converged": True}
    assert portfolio.judged(answer | {"quantiles": case.quantiles}, case).met
    assert not portfolio.judged(answer | {"quantiles": [0, case.quantiles[1]]}, case).met


@pytest.mark.parametrize("name", PORTFOLIO)
def test_each_problem_of_the_portfolio_can_be_posed(name):
    assert PORTFOLIO[name].pose().columns and PORTFOLIO[name].tolerance > 0


def test_growth_is_given_for_ten_times_the_size():
    assert growth("quadratic", (100, 200), (1, 4)).measured == "100×"


@pytest.fixture
def published(tmp_path, monkeypatch):
    path = tmp_path / "page.md"
    blocks = (f"On {name}\n<!-- {name} -->\nstale\n<!-- /{name} -->\n" for name in bench.GROUPS)
    path.write_text("".join(blocks))
    monkeypatch.setattr(bench, "PAGE", path)
    return path


def test_publishing_rewrites_the_groups_that_ran_and_nothing_else(published, monkeypatch):
    rows = [race("a|b", Run(1, 0, 1), Run(2, 0, 1)), Row("memory", "1 GB")]
    monkeypatch.setitem(sys.modules, "experiments.bench.rough", SimpleNamespace(rows=lambda: rows))
    before = published.read_text()
    bench.main(["rough"])
    assert published.read_text() == before
    for _ in range(2):
        bench.main(["rough", "--publish"])
    head, body, tail = re.split(r"<!-- /?rough -->", published.read_text(encoding="utf-8"))
    assert [head, "\nstale\n", tail] == re.split(r"<!-- /?rough -->", before)
    assert body.count("| a\\|b | 1.0 s, error 0 | 2.0 s, error 0 | 2.0× |\n\n| Benchmark |") == 1
    with pytest.raises(SystemExit, match="lacks the lines"):
        page.publish(published, "unknown", [])


def test_without_the_release_its_group_is_skipped_and_its_table_stays(
    published, monkeypatch, capsys
):
    monkeypatch.setattr(releases, "LAST", "0" * 40)
    before = published.read_text()
    bench.main(["portfolio", "--publish"])
    assert "Skipped: it needs git, and the commit 000" in capsys.readouterr().out
    assert published.read_text() == before


def test_the_page_has_a_place_for_every_group():
    text = bench.PAGE.read_text(encoding="utf-8")
    assert tuple(re.findall(r"<!-- (\w+) -->\n.*?<!-- /\1 -->\n", text, re.DOTALL)) == bench.GROUPS
