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
from mdfem.methods.core.confidence import standard_error
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.budgeting import Demand
from mdfem.methods.planned.driver import Planner
from mdfem.methods.planned.jobs import GaussJob, Job, QmcJob, Runner
from mdfem.methods.planned.plan import Plan, exp
from mdfem.methods.planned.rule import PlannedRule
from mdfem.methods.planned.theory.parameters import Parameters, choose_parameters
from mdfem.methods.planned.theory.units import LOG_2
from mdfem.result import Term
from mdfem.settings import Cubature
from mdfem.types import Floats

_MOST_VARIABLES = 2**20
"""A larger truncation dimension s is only estimated."""
_POINTS_PER_BLOCK = 16
"""About the points in one block of a Smolyak rule, for the model of the run time."""


def planner(integrand: Integrand, cubature: Cubature, theory: Theory, seed: int) -> Planner:
    parameters = choose_parameters(integrand, theory, cubature.rule, single_level=True)
    rule = PlannedRule.of(parameters, cubature, seed)
    return Planner(partial(_SingleLevelScheme, integrand, parameters, rule), parameters.units.norm)


@dataclass(frozen=True)
class _SingleLevelScheme:
    """n, h and s for one tolerance. A Smolyak rule of over `most` points is not built."""

    integrand: Integrand
    parameters: Parameters
    rule: PlannedRule
    epsilon: float
    most: float

    @property
    def _log_third(self) -> float:
        return math.log(self.parameters.units.relative(self.epsilon)) - math.log(3)

    @property
    def m(self) -> int:
        """log₂ n, for the least power of two with n^(−1/p*) ≤ ε/(3‖F‖)."""
        m = math.ceil(-self._log_third / self.parameters.rule_rate / LOG_2 - 1e-9)
        return max(m, 1, self.rule.least_m)

    @property
    def level(self) -> int:
        """The coarsest mesh level with h^τ ≤ ε/(3‖F‖)."""
        if not self.integrand.finest_level:
            return 0
        log_width = np.array(self._log_third / self.parameters.rates.tau)
        return int(self.parameters.units.levels_within(log_width))

    @cached_property
    def dimension(self) -> int:
        """The least s with (sup_{j>s} b_j)² ≤ ε/(3‖F‖)."""
        weights, log_least = self.parameters.weights, self._log_third / 2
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
    def _smolyak_is_built(self) -> bool:
        return self.rule.sets is None and self.m * LOG_2 < math.log1p(self.most)

    @cached_property
    def _log_points(self) -> float:
        if self._smolyak_is_built:
            return math.log(1 + sum(block_size(index) for index in self._blocks if index))
        return self.m * LOG_2 + self.rule.log_excess_points

    @cached_property
    def demand(self) -> Demand:
        n, components = exp(self._log_points), self.rule.cbc_components
        gauss = self.rule.sets is None  # One of its points is the anchor.
        solves = n * self.rule.replications - gauss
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
        parameters, rates, copies = self.parameters, self.parameters.rates, self.rule.replications
        log_cost = self._log_points + math.log(copies * self.dimension)
        log_cost -= rates.d_prime * float(self.parameters.units.log_widths(np.array(self.level)))
        points_known = bool(self.rule.sets) or self._smolyak_is_built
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
            exact=points_known and self.dimension <= _MOST_VARIABLES,
            theory=parameters.figures
            | {"a_plan": rates.a_sl - rates.p_star + 1 / parameters.rule_rate},
            warnings=parameters.warnings + self.rule.warnings,
        )

    def compute(self, runner: Runner) -> tuple[Term, ...]:
        jobs, factors = self._jobs()
        values, changes = runner.run(jobs, self.rule.replications), np.zeros(1)
        if not runner.stop_reason:  # A part of the sum estimates nothing, so F(0) alone is kept.
            changes = np.array([*map(math.fsum, values.T * factors)])
        term = Term(
            tuple(range(1, self.dimension + 1)),
            value=float(self.integrand.anchor(self.level)[0] + changes.mean()),
            points=round(self.plan.most_points) * self.rule.replications,
            level=self.level,
            width=self.plan.finest_width,
            cost=self.plan.cost,
            error_estimate=float(standard_error(changes)) if len(changes) > 1 else None,
        )
        return (term,)

    def _jobs(self) -> tuple[list[Job], list[float]]:
        """The cubatures of F(y) − F(0), and the factor on each."""
        s, level = self.dimension, self.level
        if self.rule.sets is None:
            blocks = {index: factor for index, factor in self._blocks.items() if index}
            grids = (tuple(zip(*index, strict=True)) for index in blocks)
            return [GaussJob(u, level, nodes) for u, nodes in grids], list(blocks.values())
        self.rule.sets.require(s, self.m)
        # CBC takes Γ_j = b_j for an interlaced rule, and b_j² for a shifted one's squared error.
        weights = np.exp(self._log_weights * (1 if self.parameters.rule == "interlaced" else 2))
        sets = self.rule.sets.weighted(tuple(weights.tolist()))
        if self.rule.cbc_components:
            sets.net(s, self.m)  # It is built once here, and local workers find it in the cache.
        columns = None if self.rule.randomised else tuple(range(s))
        job = QmcJob(tuple(range(1, s + 1)), level, sets, self.m, columns, self.rule.replications)
        return [job], [1.0]
