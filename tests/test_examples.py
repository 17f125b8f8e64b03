"""The scripts in examples/, run as a user would run them."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mdfem

EXAMPLES = Path(__file__).parents[1] / "examples"


def printed_estimates(name):
    command = [sys.executable, "-X", "utf8", "-W", "error::UserWarning", EXAMPLES / name]
    output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    return [tuple(map(float, pair)) for pair in re.findall(r"= (\S+) ± (\S+)", output)]


def test_own_solver():
    example = runpy.run_path(EXAMPLES / "own_solver.py")
    at_the_anchor = example["mean_temperature"]((1,), np.zeros((1, 1)), 7)
    assert at_the_anchor == pytest.approx(0.1 - 0.2 * np.tanh(10**0.5 / 2) / 10**0.5, abs=1e-6)

    ((estimate, error),) = printed_estimates("own_solver.py")
    other = mdfem.estimate(example["rod"], 3e-8, method="multilevel")
    assert error <= 1e-8
    assert abs(estimate - other.estimate) <= error + other.error_estimate


def test_groundwater():
    (first, first_error), (second, second_error) = printed_estimates("groundwater.py")
    assert max(first_error, second_error) <= 1e-4
    assert abs(first - second) <= first_error + second_error


def mean_of(name, function, epsilon, inputs, fields=None, domain=mdfem.Square()):  # noqa: B008
    f = runpy.run_path(EXAMPLES / f"{name}.py")[function]
    result = mdfem.estimate(mdfem.Model(f, inputs, fields, domain, smooth=True), epsilon)
    assert result.converged
    return result


def test_pumping_test():
    """With patches that cover the square, it is u_t − aΔu = 1, and ∫u at t = 0.1 and 0.01.

    The values are E[Σ 64·(1 − exp(−a·λ·t))/(π⁴·j²·k²·a·λ)] over odd j, k, with λ = π²(j² + k²).
    """
    inputs = {"storage": 100, "rate": 1, "radius": 1e6}
    fields = {"transmissivity": mdfem.FormulaField(modes=[0.5], law="lognormal")}
    result = mean_of("pumping_test", "drawdown", 1e-4, inputs, fields)
    assert result.estimate == pytest.approx(0.030951394, abs=result.error_estimate)
    first = result.outputs["day 1"]
    assert first.estimate == pytest.approx(0.007184029, abs=first.error_estimate)


def test_advection():
    """c = ½·X₀(x) + ½·X₁(x)·cos πy, where each X solves an equation with constant coefficients."""

    def exact(speed, dispersion=0.1):
        root = np.sqrt(speed**2 + 4 * dispersion * (0.6 + dispersion * np.array([0, np.pi**2])))
        up, down = (speed + root) / (2 * dispersion), (speed - root) / (2 * dispersion)
        return np.mean((up - down) * np.exp(down) / (up - down * np.exp(down - up)))

    inputs = {"speed": "triangular(0.5, 1, 2)", "dispersion": 0.1, "decay": 0.6}
    result = mean_of("advection", "intake", 2e-3, inputs)
    expected = stats.triang(1 / 3, 0.5, 1.5).expect(exact)
    assert result.estimate == pytest.approx(expected, abs=result.error_estimate)


LAYERS = mdfem.FormulaField(modes=["0.6*x"], law="lognormal")
RESISTANCE = np.mean(np.exp(0.18 * np.linspace(0.0005, 0.9995, 1000) ** 2))
"""E[∫1/a dx] for these layers."""


def test_elasticity():
    """With no lateral contraction, the stress is the pull everywhere."""
    inputs = {"pull": "gumbel(1, 0.1)", "poisson": 0}
    result = mean_of("elasticity", "stretch", 1e-3, inputs, {"modulus": LAYERS})
    assert result.estimate == pytest.approx((1 + 0.1 * np.euler_gamma) * RESISTANCE, abs=1e-3)


def test_elasticity_has_the_stiffness_of_plane_stress():
    """The clamped edge stiffens the plate, but less than holding all of it from contracting."""
    result = mean_of("elasticity", "stretch", 1e-2, {"pull": 1}, {"modulus": mdfem.SineField(0)})
    assert 1 - 0.3**2 < result.estimate < 1


def test_eigenvalue():
    """The value is the mean of the least root of √a·cot(√(λ/a)/2) + √b·cot(√(λ/b)/2)."""
    inputs = {"left": "lognormal(0, 0.5)", "right": "lognormal(0, 0.3)"}
    result = mean_of("eigenvalue", "lowest", 1e-3, inputs, domain=mdfem.Interval())
    assert result.estimate == pytest.approx(10.47434446, abs=result.error_estimate)


def test_travel_time():
    """Across layers the flux is 1/∫(1/K) everywhere."""
    inputs = {"porosity": "beta(4, 4, 0.2, 0.4)"}
    result = mean_of("travel_time", "travel_time", 1e-3, inputs, {"conductivity": LAYERS})
    assert result.estimate == pytest.approx(0.3 * RESISTANCE, abs=1e-3)


def test_the_code_in_the_page_on_models():
    page = (EXAMPLES.parent / "docs" / "models.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names := {})
        assert names["result"].converged


def test_the_code_in_the_python_manual():
    page = (EXAMPLES.parent / "docs" / "python.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    for block in blocks:
        names = {}
        exec(block, names)
        assert names["result"].converged
    assert names["result"].estimate == pytest.approx(np.exp(np.pi**6 / 1890), abs=1e-8)
    assert all(name in page for name in mdfem.__all__)
