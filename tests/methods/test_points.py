import numpy as np
import pytest

from mdfem.cubature.pointsets import PointSets
from mdfem.methods.core.points import RandomisedRule


@pytest.mark.parametrize(("measure", "variance"), [("uniform", 1 / 12), ("gaussian", 1)])
@pytest.mark.parametrize("steep", [0, 2, 40])
def test_weighted_points_have_the_moments_of_their_law(measure, variance, steep):
    points = RandomisedRule.suited(PointSets("sobol", measure), 1.0 * (np.arange(300) < steep))
    y, weights = points.at(300, 10, 0, range(8), range(1024))
    assert weights.mean() == pytest.approx(1, abs=0.03)
    assert np.mean(weights**2) < 3.5
    np.testing.assert_allclose(weights @ y**2 / len(y), variance, rtol=0.15)


def test_a_replication_is_the_same_however_it_is_cut_and_grown():
    points = RandomisedRule.suited(PointSets("sobol", "uniform", seed=3), np.ones(5))
    whole = points.at(5, 4, 1, range(4), range(16))[0].reshape(4, 16, 5)
    assert np.array_equal(points.at(5, 6, 1, range(2, 3), range(8, 16))[0], whole[2, 8:])
    assert len(np.unique(whole)) == whole.size


def test_the_interlaced_coordinate_gains_an_order():
    def error(m):
        y, _ = RandomisedRule(PointSets("sobol", "uniform"), True).at(
            1, m, 0, range(200), range(2**m)
        )
        return np.abs(np.exp(y).reshape(200, -1).mean(axis=1) - 2 * np.sinh(0.5)).mean()

    assert np.log2(error(3) / error(8)) / 5 > 2
