"""Synthetic runs with known exponents, in the form that the store's reader gives."""

import hashlib
from itertools import count

import numpy as np
import pandas as pd

TRUTH = 0.08
EPSILONS = np.logspace(-2, -8, 7)
THEORY = {"a_mdfem": 0.95, "a_sl": 0.79, "p_star": 0.36, "tau": 4.0, "d_prime": 1.0}
_SERIAL = count()


def run(epsilon, cost, error, *, method="mdfem", problem="sine", seed=0, settings=None, **more):
    settings = {"fem": "p2", "cubature": "auto"} | (settings or {})
    kind = more.get("kind", "estimate")
    return {
        "run_id": f"{next(_SERIAL):032x}",
        "name": f"{method} {epsilon:g}",
        "experiment": "study",
        "status": "FINISHED",
        "kind": kind,
        "code": "one",
        "problem_id": _hash(problem),
        "problem_label": problem,
        "series_id": _hash((problem, method, kind, settings)),
        "method": method,
        "seed": seed,
        "epsilon": epsilon,
        "cost": cost,
        "check_cost": 0.0,
        "seconds": 1e-6 * cost,
        "estimate": TRUTH + error,
        "error": abs(error),
        "reference": TRUTH,
        "reference_uncertainty": 1e-17,
        "converged": 1.0,
        **settings,
        **(THEORY if method in ("mdfem", "single_level") else {}),
        **more,
    }


def sweep(exponent, constant=1.0, *, accuracy=1.0, epsilons=EPSILONS, **more):
    """Runs that cost constant·ε^−exponent and reach an error of 0.1·ε^accuracy."""
    return [run(e, constant * e**-exponent, 0.1 * e**accuracy, **more) for e in epsilons]


def frame(*groups):
    return pd.DataFrame([one for group in groups for one in group])


def _hash(value):
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
