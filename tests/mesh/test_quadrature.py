import math

import numpy as np
import pytest

from mdfem.mesh.quadrature import rim_rule


@pytest.mark.parametrize("size", [3, 7])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_rim_rule_has_its_degree_and_keeps_just_inside(dim, size):
    rule, degree = rim_rule(dim, size), 2 * size - 3
    corners = np.vstack([rule.points, 1 - rule.points.sum(axis=0)])
    assert corners**degree @ rule.weights == pytest.approx(1 / math.comb(degree + dim, dim))
    assert corners.min() > 0
    assert corners.max(axis=1).min() > 0.99
