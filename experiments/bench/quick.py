"""The part of the portfolio that takes about a minute. Run it after any change to the numerics."""

from experiments.bench import portfolio
from experiments.bench.problems import PORTFOLIO


def rows():
    return portfolio.rows([name for name, case in PORTFOLIO.items() if case.quick])
