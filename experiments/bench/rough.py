"""Rough lognormal fields: the time to 1%, set-up included, against multilevel Monte Carlo."""

from experiments.bench.cases import flow_cell
from experiments.bench.measure import Row, Run, apart, best, race, timed
from experiments.bench.mlmc import LENGTH, mlmc
from mdfem import MaternField, estimate

RTOL = 1e-2
FIELD = MaternField(1, LENGTH, 0.5, law="lognormal")
MEAN = 1.1337
"""From `mlmc.reference`, with a standard error of 0.0008. A grid half as fine gives 1.1323."""
COARSEST = 8
"""The baseline is slower from grids of 4 or 16 squares a side."""


def rows():
    ours, memory = apart(_flow_cell)
    (value, _), seconds = timed(lambda: mlmc(RTOL, COARSEST))
    yield race("E[outflow] to 1%", ours, Run(seconds, abs(value - MEAN), RTOL * MEAN))
    yield Row("Our peak memory", f"{memory:.2f} GB")
    logarithm = best(flow_cell(FIELD, "log(s)"), 0, RTOL, repeats=1)
    yield Row("E[log outflow] to 0.01", str(logarithm), "0 by duality")


def _flow_cell():
    estimate(flow_cell(FIELD), rtol=0.2)  # Loads the compiled kernels.
    return best(flow_cell(FIELD), MEAN, rtol=RTOL, repeats=1)
