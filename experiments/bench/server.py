"""Solves the problems of the portfolio that it is sent by name, with the mdfem of any release."""

import json
import runpy
import sys
import time
import warnings
from pathlib import Path

import mdfem

PORTFOLIO = runpy.run_path(str(Path(__file__).with_name("problems.py")))["PORTFOLIO"]


def solve(case):
    """The time, which includes posing the problem, and the answer."""
    options = {"budget": mdfem.Budget(seconds=case.seconds, memory_gb=2)}
    if case.statistics:
        options["statistics"] = mdfem.Statistics(**case.statistics)
    if hasattr(mdfem, "Statistics"):
        options |= {"epsilon": case.epsilon, "rtol": case.rtol}
    else:  # The first release has no relative tolerance.
        options["epsilon"] = case.tolerance
    start = time.perf_counter()
    result = mdfem.estimate(case.pose(), **options)
    return {
        "seconds": time.perf_counter() - start,
        "estimate": result.estimate,
        "converged": bool(result.converged),
        "quantiles": case.statistics and result.statistics.quantiles,
    }


def load_kernels():
    """Compile or load them before anything is timed. The start-up figures cover that."""
    for domain in (mdfem.Interval(), mdfem.Square(), mdfem.Cube()):
        waves = mdfem.FormulaField(mode="j^-3*sin(j*x)")
        mdfem.estimate(mdfem.Problem(domain, waves), 10.0 ** (domain.dim - 6))
        if domain.dim < 3:
            mdfem.estimate(mdfem.Problem(domain, mdfem.MaternField(law="lognormal")), 1e-2)


if __name__ == "__main__":
    assert mdfem.__file__.startswith(sys.argv[1]), mdfem.__file__
    warnings.simplefilter("ignore")
    load_kernels()
    print(flush=True)
    for name in sys.stdin:
        try:
            answer = solve(PORTFOLIO[name.strip()])
        except (AttributeError, TypeError, mdfem.InputError):  # This release cannot pose it.
            answer = None
        print(json.dumps(answer), flush=True)
