import pickle

import numpy as np
import pytest
from scipy.stats import kstest, qmc

from mdfem.cubature.nets import ONE, DigitalNet
from mdfem.cubature.pointsets import RULES, PointSets, export_rule
from mdfem.cubature.sobol import sobol
from mdfem.errors import InputError


@pytest.fixture(params=[*RULES, "lattice file", "polynomial file"])
def make(request, tmp_path):
    path = tmp_path / "rule.txt"
    if request.param == "lattice file":
        path.write_text("# lattice\n6\n4096\n1\n1487\n1125\n1715\n1209\n441\n")
    else:
        export_rule(path, "sobol" if request.param == "file" else "shifted", 6, 12)
    return lambda measure, seed=0: PointSets(request.param.split()[-1], measure, seed, path=path)


def test_sobol_matches_scipy():
    index = np.arange(2**11)
    ours = sobol(1200, 11).digits(0, 2**11)[index ^ index >> 1] / ONE
    assert np.array_equal(ours, qmc.Sobol(1200, scramble=False).random(2**11))


def test_slices_dimensions_and_sizes_nest(make):
    sets = make("gaussian")
    whole = sets.points(6, 10, (2, 5))
    for start, stop in ((0, 1), (3, 3), (77, 700), (511, 513), (1023, 1024)):
        assert np.array_equal(sets.points(4, 10, (2, 5), start, stop), whole[start:stop, :4])
    assert np.array_equal(sets.points(6, 7, (2, 5)), whole[:128]) == sets.extensible
    assert np.array_equal(pickle.loads(pickle.dumps(sets)).points(6, 10, (2, 5)), whole)


def test_seeds_and_streams_differ(make):
    streams = [(0,), (1,), (0, 0), (0, 1), (1, 0)]
    firsts = {make("uniform", seed).points(1, 0, s)[0, 0] for seed in (0, 1) for s in streams}
    assert len(firsts) == 10


@pytest.mark.parametrize(("measure", "law"), [("uniform", (-0.5, 1)), ("gaussian", (0, 1))])
def test_each_point_has_the_law_of_the_measure(make, measure, law):
    sets = make(measure)
    y = np.vstack([sets.points(2, 3, (copy,), 5, 6) for copy in range(600)])
    assert kstest(y[:, 1], "uniform" if measure == "uniform" else "norm", law).pvalue > 1e-3
    assert abs(np.corrcoef(y.T)[0, 1]) < 0.15


def test_errors_fall_at_the_rate_of_the_rule(make):
    sets, ms = make("uniform"), range(4, 13, 2)

    def error(m):
        means = [np.exp(sets.points(2, m, (r,)).sum(axis=1)).mean() for r in range(24)]
        return np.sqrt(np.mean((np.array(means) - (2 * np.sinh(0.5)) ** 2) ** 2))

    least = {"monte_carlo": 0.4, "sobol": 1.25, "interlaced": 1.7}.get(sets.rule, 0.8)
    assert -np.polyfit(ms, np.log2([error(m) for m in ms]), 1)[0] > least


@pytest.mark.parametrize(("alpha", "m"), [(2, 0), (2, 5), (3, 11), (4, 13), (4, 14), (6, 12)])
def test_deterministic_rules_are_centred_and_stay_inside(alpha, m):
    y = PointSets("interlaced", "uniform", interlacing=alpha).points(3, m, None)
    assert np.abs(y).max() < 0.5
    assert np.abs(y.mean(axis=0)).max() < 1e-16
    assert y.any() == (m > 0)


def test_the_extreme_points_stay_finite(monkeypatch):
    sets = PointSets("sobol", "gaussian")
    extremes = DigitalNet(np.array([[ONE - 1]], dtype=np.uint64)).digits(0, 2)
    monkeypatch.setattr(sets, "_randomised", lambda *arguments: extremes)
    low, high = sets.points(1, 1, (0,))[:, 0]
    assert 8 < high == -low < 9


@pytest.mark.parametrize("rule", ["sobol", "shifted", "interlaced", "monte_carlo"])
def test_thousands_of_dimensions(rule):
    y = PointSets(rule, "uniform").points(3000, 6, (0,))
    assert y.shape == (64, 3000)
    assert y.var() == pytest.approx(1 / 12, rel=0.01)


def test_a_rule_that_is_too_small_is_refused(tmp_path):
    export_rule(tmp_path / "r.txt", "sobol", 3, 8)
    with pytest.raises(InputError, match=r"r.txt.*2\^4 points in 5 dim.*2\^8 in 3"):
        PointSets("file", "uniform", path=tmp_path / "r.txt").points(5, 4, (0,))
