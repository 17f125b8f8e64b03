import numpy as np

from mdfem.formula.sines import sine


def test_sines_agree_with_numpy_to_the_rounding_of_their_argument():
    t = np.random.default_rng(0).uniform(-1, 1, 10_001)
    for k in (0, 1, 2, 37, 100_000):
        rounding = 1e-15 * max(k, 1)
        assert np.abs(sine(k, t) - np.sin(np.pi * k * t)).max() < rounding
        assert np.abs(sine(k, t, 0.5) - np.cos(np.pi * k * t)).max() < rounding


def test_small_sines_keep_their_digits():
    np.testing.assert_allclose(sine(3, np.array([1e-20])), 3e-20 * np.pi, rtol=1e-15)
    assert not sine(3, np.arange(5)).any()
