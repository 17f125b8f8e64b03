"""The scripts in examples/, run as a user would run them."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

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


def test_the_code_in_the_python_manual():
    page = (EXAMPLES.parent / "docs" / "python.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    for block in blocks:
        names = {}
        exec(block, names)
        assert names["result"].converged
    assert names["result"].estimate == pytest.approx(np.exp(np.pi**6 / 1890), abs=1e-8)
    assert all(name in page for name in mdfem.__all__)
