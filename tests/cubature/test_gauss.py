import math

import numpy as np
import pytest

from mdfem.cubature.gauss import gauss_rule, off_anchor, tensor_product
from mdfem.cubature.smolyak import block_size, smolyak

MEASURES = ["uniform", "gaussian"]


def moment(k, measure):
    return 0.5**k / (k + 1) if measure == "uniform" else math.prod(range(1, k, 2))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("n", [1, 2, 3, 8, 21, 256])
def test_rules_are_exact_and_symmetric_to_the_bit(n, measure):
    x, w = gauss_rule(n, measure)
    assert np.array_equal(x, -x[::-1])
    assert np.array_equal(w, w[::-1])
    assert (x == 0).sum() == n % 2
    for k in range(0, min(2 * n, 42), 2):
        assert w @ x**k == pytest.approx(moment(k, measure), rel=1e-12)


def test_long_rules_converge_on_a_kink():
    def error(n):
        x, w = off_anchor(n, "uniform")
        assert len(x) == n
        return abs(w @ np.abs(x - 0.1) - 0.26)

    assert error(2**14) < min(1e-8, error(256) / 100)


def test_slices_of_a_tensor_product_add_up():
    rules = [gauss_rule(n, "uniform") for n in (2, 3, 4)]
    parts = (tensor_product(rules, a, b) for a, b in ((0, 5), (5, 24)))
    total = sum(w @ (y ** [2, 4, 6]).prod(axis=1) for y, w in parts)
    assert total == pytest.approx(1 / (12 * 80 * 448), rel=1e-13)


@pytest.mark.parametrize("measure", MEASURES)
def test_smolyak_converges_in_hundreds_of_unsorted_dimensions(measure):
    b = np.random.default_rng(0).permutation(0.5 * np.arange(1.0, 301) ** -3)
    one = np.sinh(b / 2) / (b / 2) if measure == "uniform" else np.exp(b**2 / 2)
    errors = []
    for points in (30, 300, 3000):
        blocks = smolyak(np.log(b), points, measure)
        assert points / 4 < sum(map(block_size, blocks)) <= points
        total = blocks.pop((), 0)
        for index, factor in blocks.items():
            y, w = tensor_product([off_anchor(n, measure) for _, n in index])
            total += factor * w @ np.exp(y @ b[[j - 1 for j, _ in index]])
        errors.append(abs(total - one.prod()))
    assert errors[0] > 100 * errors[1] > 1e4 * errors[2]
