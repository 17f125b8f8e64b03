import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

from mdfem import Cube, InputError, Interval, LShape, MaternField, Square
from mdfem.fields import splines
from mdfem.fields.covariance import correlation
from mdfem.mesh.hierarchy import Meshes
from mdfem.mesh.quadrature import Cells, simplex_rule

FIELD = MaternField(2.0, 0.7, 2.5, 200, law="lognormal")


def table(expansion, x, count=None):
    return np.array([expansion.mode(j + 1, x) for j in range(count or expansion.count)])


@cache
def exponential():
    return MaternField(1, 0.3, 0.5, 500, law="lognormal").on(Interval())


def test_the_exponential_kernel_has_its_known_eigenpairs():
    # λ = 2ℓ/(1 + ℓ²ω²) and e ∝ ℓω·cos ωx + sin ωx, where (ℓ²ω² − 1)·sin ω = 2ℓω·cos ω.
    def residual(w):
        return (0.09 * w**2 - 1) * np.sin(w) - 0.6 * w * np.cos(w)

    w = np.array([[brentq(residual, k * np.pi + 1e-9, (k + 1) * np.pi)] for k in range(20)])
    x = (np.arange(5000) + 0.5) / 5000
    modes, exact = table(exponential(), x[None], 20), 0.3 * w * np.cos(w * x) + np.sin(w * x)
    eigenvalues = 0.6 / (1 + 0.09 * w[:, 0] ** 2)
    np.testing.assert_allclose((modes**2).mean(axis=1), eigenvalues, rtol=1e-4)
    exact *= np.sqrt(eigenvalues / (exact**2).mean(axis=1))[:, None]
    np.testing.assert_allclose(modes * np.sign(modes[:, :1]), exact, atol=1e-5)


def test_omitted_is_the_tail_of_the_eigenvalues():
    # Σ_{j>n} λ_j → 2/(ℓπ²n).
    x = np.random.default_rng(0).random((1, 2000))
    assert exponential().omitted(x).mean() == pytest.approx(2 / (0.3 * np.pi**2 * 500), rel=0.1)
    assert not exponential().mode(501, x).any()


def test_closed_forms_of_the_correlation():
    r = np.array([0, 1e-9, 0.1, 1, 3, 1e4])
    z = 3**0.5 * r
    np.testing.assert_allclose(correlation(r, 1, 0.5), np.exp(-r))
    np.testing.assert_allclose(correlation(r, 1, 1.5), (1 + z) * np.exp(-z))
    np.testing.assert_allclose(correlation(r, 1, 99), np.exp(-(r**2) / 2), atol=3e-3)
    assert correlation(np.array([1e12]), 1, 1.5) == 0


@pytest.mark.parametrize("domain", [Square(), LShape(), Cube()])
def test_modes_are_orthogonal_on_the_domain_and_add_up_to_the_covariance(domain):
    expansion = FIELD.on(domain)
    cells = Cells(Meshes(domain.mesh(), [], []).uniform(1))
    rule = simplex_rule(domain.dim, 4)
    x, weights = cells.points(rule), np.outer(cells.volumes, rule.weights).ravel()
    modes = table(expansion, x, 8)
    gram = modes * weights @ modes.T
    norms = np.sqrt(np.diag(gram))
    assert np.abs(gram / np.outer(norms, norms) - np.eye(8)).max() < 0.01
    assert (np.diff(norms) < 1e-3).all()

    x = x[:, :: x.shape[1] // 50]
    modes, omitted = table(expansion, x), expansion.omitted(x)
    exact = 2 * correlation(np.linalg.norm(x[:, None] - x[:, :, None], axis=0), 0.7, 2.5)
    assert np.abs(modes.T @ modes - exact).max() <= 1.5 * omitted.max() < 3e-3


def test_both_laws_have_the_variance_and_a_truncated_field_omits_nothing():
    x = np.array([[0.0, 0.3, 1.0]])
    uniform = MaternField(0.01, 0.5, 3, 30, truncated=True).on(Interval())
    np.testing.assert_allclose((table(uniform, x) ** 2).sum(axis=0) / 12, 0.01, rtol=1e-6)
    assert uniform.mean(x).tolist() == [1, 1, 1]
    assert not uniform.omitted(x).any()


SCRIPT = """
import pickle, sys, numpy, mdfem
field = pickle.load(sys.stdin.buffer)
for each in field, mdfem.MaternField(2.0, 0.7, 2.5, 200, law="lognormal"):
    print(each.on(mdfem.Square()).mode(2, numpy.array([[0.3], [0.9]]))[0].hex())
"""


def test_another_process_gets_the_same_bits():
    ours = FIELD.on(Square()).mode(2, np.array([[0.1, 0.3], [0.5, 0.9]]))[1].hex()
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], input=pickle.dumps(FIELD), capture_output=True, check=True
    )
    assert run.stdout.decode().split() == [ours, ours]


def test_a_double_eigenvalue_does_not_leave_its_modes_to_rounding():
    x = np.random.default_rng(0).random((2, 20))
    nudged = MaternField(2.0, 0.7 + 1e-12, 2.5, 200, law="lognormal")
    np.testing.assert_allclose(*(table(f.on(Square()), x, 20) for f in (FIELD, nudged)), atol=1e-7)


@pytest.mark.parametrize("shape", [(6,), (9, 7), (6, 8, 7)])
def test_splines_reproduce_quintics(shape):
    def quintic(x):
        return (1 + x[0]) ** 5 * (x[-1] - 2) ** (4 * (len(x) > 1)) + x.sum(axis=0)

    x = np.random.default_rng(0).random((len(shape), 50)) * (np.array(shape)[:, None] - 1)
    x[:, 0], x[:, 1] = 0, np.array(shape) - 1
    (coefficients,) = splines.interpolate(quintic(np.indices(shape, dtype=float))[None])
    np.testing.assert_allclose(splines.evaluate(coefficients, x), quintic(x), 1e-10, 1e-7)


@pytest.mark.parametrize(
    "bad",
    [
        {"variance": 0},
        {"length": float("nan")},
        {"length": 1e-3},
        {"smoothness": 1e3},
        {"count": 10**6},
        {"truncated": True},
    ],
)
def test_bad_values_are_named(bad):
    with pytest.raises(InputError, match=f"field.{next(iter(bad))}="):
        MaternField(**bad).on(Square())
