"""Samples of the true inputs and outputs, and of a and u, for the user to take away."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mdfem.cubature.pointsets import PointSets
from mdfem.errors import IntegrandError
from mdfem.integrand.base import Integrand
from mdfem.integrand.named import NamedIntegrand
from mdfem.integrand.outside import OutsideModel
from mdfem.methods.core.account import Account
from mdfem.methods.core.arithmetic import power_of_two
from mdfem.methods.core.points import RandomisedRule
from mdfem.methods.core.ranking import Ranking
from mdfem.methods.core.run import REPLICATIONS
from mdfem.methods.core.samples import TASK_NUMBERS, TASK_SECONDS
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Samples
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Variables

STREAM = 2**20
"""It is beyond those of any `Run`, so these points are independent of that run's."""
_M = 19
MOST_POINTS = REPLICATIONS * 2**_M
_ALL, _MOST_VARIABLES, _LEFT_OUT = 256, 4096, 1e-3
"""Up to the first number, all variables are random. Of more, the leading ones are, up to the
second number, until this share of the main effects is left out."""
_SHOWN_VARIABLES = 16


def interleaved(rule: RandomisedRule, dimension: int, rows: range) -> tuple[Floats, Floats]:
    """Some points and their weights, where point i belongs to replication i mod R.

    So the first n points are R independent runs of a scrambled Sobol' sequence, for any n.
    """
    first = rows.start // REPLICATIONS
    span = range(first, -(-rows.stop // REPLICATIONS))
    y, weights = rule.at(dimension, _M, STREAM, range(REPLICATIONS), span)
    order = np.arange(len(y)).reshape(REPLICATIONS, -1).T.ravel()
    order = order[rows.start - first * REPLICATIONS :][: len(rows)]
    return y[order], weights[order]


def values_or_nan(integrand: Integrand, task: tuple[Variables, Floats, int]) -> Floats:
    """F at some points on a level, with NaN for a failure that is skipped."""
    if isinstance(integrand, OutsideModel):
        return integrand.values_or_nan(*task)
    return integrand.anchor(task[2]) + integrand.change(*task)


class Sampler:
    """Solves at equally likely points, on the finest mesh that the run has used."""

    def __init__(
        self, workers: Workers, account: Account, seed: int, level: int, ranking: Ranking | None
    ) -> None:
        self._workers, self._account, self._ranking = workers, account, ranking
        self._integrand = integrand = workers.integrand
        self._level = max(level, integrand.first_level())
        self._rule = RandomisedRule(PointSets("sobol", integrand.measure, seed))
        self.known = np.empty((0, integrand.columns))
        """The values at the first points, if the run has found them."""
        self._warnings: list[str] = []

    def add_to(self, result: Result, wanted: Samples) -> Result:
        """Whatever stops the solves, the result and the samples so far are kept."""
        account, rows, fields = self._account, list[dict[str, Floats]](), None
        solves, cost = account.solves, account.cost
        try:
            variables = self._variables()
            rows.extend(self._rows(variables, wanted.count))
            if wanted.fields:
                fields = self._fields(variables, wanted.fields)
        except (Exhausted, IntegrandError) as stop:
            count = sum(len(next(iter(own.values()))) for own in rows)
            lacking = f"{count} of {wanted.count} rows" if count < wanted.count else "no fields"
            self._warnings.append(f"samples: there are {lacking}. {stop}")
        table = None
        if rows:
            import pandas

            table = pandas.DataFrame({k: np.concatenate([r[k] for r in rows]) for k in rows[0]})
        return replace(
            result,
            samples=table,
            sample_fields=fields,
            solves=result.solves + account.solves - solves,
            cost=result.cost + account.cost - cost,
            warnings=(*result.warnings, *self._warnings),
        )

    def _variables(self) -> Variables:
        integrand = self._integrand
        if isinstance(integrand, NamedIntegrand) and not integrand.uncertainty.fields:
            names, laws = integrand.uncertainty.names, integrand.uncertainty.laws
            return tuple(j for j, name in enumerate(names, 1) if name in laws) or (1,)
        if (integrand.dimension or np.inf) <= _ALL:
            return tuple(range(1, 1 + (integrand.dimension or 0)))
        if isinstance(integrand, OutsideModel) and integrand.skips:  # A survey would fail too.
            return tuple(range(1, 1 + min(integrand.dimension or _MOST_VARIABLES, _MOST_VARIABLES)))
        ranking = self._ranking or Ranking(integrand, self._account)
        left_out = (ranking.left_out() / ranking.unit).max(axis=1)[: _MOST_VARIABLES + 1]
        count = min(int(np.count_nonzero(left_out > _LEFT_OUT)), len(left_out) - 1)
        if left_out[count] > 10 * _LEFT_OUT:
            self._warnings.append(
                f"samples: {count} variables are random in them. The others are at 0, and have "
                f"about {left_out[count]:.0%} of the variance."
            )
        inputs = len(integrand.uncertainty.names) if isinstance(integrand, NamedIntegrand) else 0
        leading = np.arange(1, 1 + max(inputs, _SHOWN_VARIABLES))
        return tuple(np.union1d(leading, ranking.variables[1 : count + 1]).tolist())

    def _points(self, variables: Variables, count: int) -> Iterator[Floats]:
        """The pieces do not depend on the count, so fewer samples are the first of more."""
        size = max(REPLICATIONS, power_of_two(min(256, TASK_NUMBERS / len(variables))))
        for start in range(0, count, size):
            y = interleaved(self._rule, len(variables), range(start, start + size))[0]
            yield y[: count - start]

    def _rows(self, variables: Variables, count: int) -> Iterator[dict[str, Floats]]:
        integrand, level, account, done = self._integrand, self._level, self._account, 0
        step = power_of_two(TASK_SECONDS / integrand.seconds(level))
        if isinstance(integrand, OutsideModel) and not integrand.vectorized:
            step = 1
        for y in self._points(variables, count):
            if len(known := self.known[done : done + len(y)]):
                yield self._columns(variables, y[: len(known)], known)
            done, rest = done + len(known), y[len(known) :]
            allowed = rest[: int(min(max(account.solves_left, 0), len(rest)))]
            parts = [allowed[k : k + step] for k in range(0, len(allowed), step)]
            tasks = ((variables, own, level) for own in parts)
            for own, values in zip(parts, self._workers.map(values_or_nan, tasks), strict=True):
                account.charge(integrand, len(own), level, len(variables))
                yield self._columns(variables, own, values)
                if (done := done + len(own)) < count:
                    account.require()
            if len(allowed) < len(rest):
                account.require(count - done)

    def _columns(self, variables: Variables, y: Floats, values: Floats) -> dict[str, Floats]:
        """The inputs by name, or else the leading variables, and then the outputs."""
        integrand = self._integrand
        columns: dict[str, Any] = {}
        if isinstance(integrand, NamedIntegrand):
            columns |= integrand.uncertainty.at(np.array(variables), y).inputs
        if not columns:
            columns = {
                f"y{j}": own for j, own in zip(variables[:_SHOWN_VARIABLES], y.T, strict=False)
            }
        main = integrand.main_output if isinstance(integrand, OutsideModel) else "functional"
        for name, own in zip((main, *integrand.outputs), values.T, strict=True):
            columns[f"outputs.{name}" if name in columns else name] = own
        return columns

    def _fields(self, variables: Variables, count: int) -> Any:
        from mdfem.fem.picture import realisations_of  # It loads the compiled solvers.

        self._account.require(count)
        y = np.vstack([*self._points(variables, count)])
        found, level = realisations_of(self._integrand, variables, y, self._level)
        self._account.charge(self._integrand, count, level, len(variables))
        return found
