"""The MDFEM's planned rival: one rule of n points in the first s variables, on one mesh.

This is the single-level QMC finite element method of Gantner, Herrmann and Schwab. Its error is
about n^(−1/p*) + h^τ + (sup_{j>s} b_j)², and each of the three gets a third of ε.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mdfem.cubature.smolyak import Index, block_size, smolyak
from mdfem.errors import BudgetError
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.budgeting import Demand
from mdfem.methods.planned.driver import Planner
from mdfem.methods.planned.jobs import Job, Product, Projected, Replicated, Runner
from mdfem.methods.planned.plan import Plan
from mdfem.methods.planned.planning import Sampling, exp, standard_error
from mdfem.methods.planned.theory.parameters import Parameters, choose_parameters
from mdfem.methods.planned.theory.units import LOG_2
from mdfem.result import Term
from mdfem.settings import Cubature
from mdfem.types import Floats

_MOST_VARIABLES = 2**20
"""A larger s is only estimated."""
_POINTS_PER_BLOCK = 16
"""Of a Smolyak rule, roughly."""


def planner(integrand: Integrand, cubature: Cubature, theory: Theory, seed: int) -> Planner:
    parameters = choose_parameters(integrand, theory, cubature.rule, single_level=True)
    sampling = Sampling.of(parameters, cubature, seed)
    return Planner(partial(_Truncation, integrand, parameters, sampling), parameters.units.norm)


@dataclass(frozen=True)
class _Truncation:
    """n, h and s for one tolerance. A Smolyak rule of over `most` points is not built."""

    integrand: Integrand
    parameters: Parameters
    sampling: Sampling
    epsilon: float
    most: float

    @property
    def _log_share(self) -> float:
        return math.log(self.parameters.units.relative(self.epsilon)) - math.log(3)

    @property
    def m(self) -> int:
        """log₂ n."""
        m = math.ceil(-self._log_share / self.parameters.rule_rate / LOG_2 - 1e-9)
        return max(m, 1, self.sampling.least_m)

    @property
    def level(self) -> int:
        if not self.integrand.finest_level:
            return 0
        return int(
            self.parameters.units.levels_within(
                np.array(self._log_share / self.parameters.rates.tau)
            )
        )

    @cached_property
    def dimension(self) -> int:
        """s."""
        weights, log_least = self.parameters.weights, self._log_share / 2
        last = weights.table.last_above(log_least)
        if last == weights.table.j[-1]:
            raise BudgetError("The plan has too many variables even to count. Raise epsilon.")
        if last <= _MOST_VARIABLES:
            last = weights.table_through(last).last_above(log_least)
        return max(1, int(last))

    @property
    def _log_weights(self) -> Floats:
        return self.parameters.weights.log(np.arange(1.0, self.dimension + 1))

    @cached_property
    def _blocks(self) -> dict[Index, float]:
        return smolyak(self._log_weights, 2**self.m, self.integrand.measure)

    @property
    def _listed(self) -> bool:
        return self.sampling.sets is None and self.m * LOG_2 < math.log1p(self.most)

    @cached_property
    def _log_points(self) -> float:
        if self._listed:
            return math.log(1 + sum(block_size(index) for index in self._blocks if index))
        return self.m * LOG_2 + self.sampling.log_surplus

    @cached_property
    def demand(self) -> Demand:
        n, components = exp(self._log_points), self.sampling.components
        gauss = self.sampling.sets is None  # One of its points is the anchor.
        solves = n * self.sampling.replications - gauss
        blocks = n / _POINTS_PER_BLOCK if gauss else 1
        return Demand(
            solves=solves,
            work=solves * exp(self.integrand.d_prime * LOG_2 * self.level),
            levels=(self.level,),
            terms=self.dimension + blocks,
            calls=blocks,
            variables=2 if gauss else self.dimension,
            lattice_points=n if components else 0,
            lattice_work=n * components * self.dimension if components else 0,
        )

    @cached_property
    def plan(self) -> Plan:
        parameters, rates, copies = (
            self.parameters,
            self.parameters.rates,
            self.sampling.replications,
        )
        log_cost = self._log_points + math.log(copies * self.dimension)
        log_cost -= rates.d_prime * float(self.parameters.units.log_widths(np.array(self.level)))
        counted = self.dimension > _MOST_VARIABLES or not (self.sampling.sets or self._listed)
        return Plan(
            method="single_level",
            epsilon=self.epsilon,
            cubature=parameters.rule,
            replications=copies,
            cost=exp(log_cost),
            log10_cost=log_cost / math.log(10),
            solves=self.demand.all_solves,
            active_set_size=None,
            largest_variable=self.dimension,
            most_points=exp(self._log_points),
            finest_level=self.level,
            finest_width=self.integrand.width(self.level),
            exact=not counted,
            theory=parameters.figures
            | {"a_plan": rates.a_sl - rates.p_star + 1 / parameters.rule_rate},
            warnings=parameters.warnings + self.sampling.warnings,
        )

    def require_rule(self) -> None:
        if self.sampling.sets:
            self.sampling.sets.require(self.dimension, self.m)

    def compute(self, runner: Runner) -> tuple[Term, ...]:
        jobs, factors = self._jobs()
        outcomes = np.reshape(list(runner.run(jobs)), (-1, self.sampling.replications))
        # Part of a rule is no rule, so a run that is cut short keeps only F(0).
        changes = np.zeros(1) if runner.late else np.array([*map(math.fsum, outcomes.T * factors)])
        term = Term(
            tuple(range(1, self.dimension + 1)),
            value=float(self.integrand.anchor(self.level)[0] + changes.mean()),
            points=round(self.plan.most_points) * self.sampling.replications,
            level=self.level,
            width=self.plan.finest_width,
            cost=self.plan.cost,
            error_estimate=standard_error(changes),
        )
        return (term,)

    def _jobs(self) -> tuple[list[Job], list[float]]:
        """The cubatures of F(y) − F(0), and the factor on each."""
        s, level = self.dimension, self.level
        if self.sampling.sets is None:
            blocks = {index: factor for index, factor in self._blocks.items() if index}
            grids = (tuple(zip(*index, strict=True)) for index in blocks)
            return [Product(u, level, nodes) for u, nodes in grids], list(blocks.values())
        # The shift-averaged merit is a squared error, and the interlaced one is not.
        weights = np.exp(self._log_weights * (1 if self.parameters.rule == "interlaced" else 2))
        sets = self.sampling.sets.weighted(tuple(weights.tolist()))
        if self.sampling.components:
            sets.net(s, self.m)  # Built once here, local workers find it in the cache.
        u, copies = tuple(range(1, s + 1)), self.sampling.replications
        if self.sampling.randomised:
            return [Replicated(u, level, sets, self.m, copies, anchored=False)], [1.0]
        return [Projected(u, level, sets, self.m, tuple(range(s)))], [1.0]
