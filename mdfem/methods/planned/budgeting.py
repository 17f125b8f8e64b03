"""Refuses a plan that passes its budget, and finds a tolerance that would fit."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

from mdfem.cubature import cbc
from mdfem.errors import BudgetError
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.jobs import SECONDS_PER_CALL, SECONDS_PER_COORDINATE
from mdfem.settings import Budget
from mdfem.support.deadline import advice, more_time
from mdfem.support.memory import GB, shortage

_BYTES_PER_TERM = 1000
_BYTES_PER_SUB_SOLVE = 60
_MOST_MERGING_GAIN = 8.0
"""The largest factor by which merging sub-solves is expected to lower the quick estimate.

With 1, plans that just fit are refused (test_a_check_that_the_budget_cuts_short_says_so)."""
_VARIABLES_PER_SOLVE = 64
"""Adding up so many modes takes about as long as the solve itself."""


@dataclass(frozen=True, kw_only=True)
class Demand:
    """What a plan asks of the machine."""

    solves: float
    """The solves at points other than the anchor."""
    work: float
    """Σ 2^(d′·level) over the solves."""
    levels: tuple[int, ...]
    """The levels in use, first the one that F(0) is taken on."""
    terms: float = 1.0
    calls: float = 1.0
    """The sub-solves before merging, each of which is a call of the integrand."""
    variables: float = 2.0
    """The active variables in a typical solve."""
    lattice_points: float = 0.0
    """The points of the largest rule that the CBC construction must build."""
    lattice_work: float = 0.0
    """Points times components, over all such rules."""

    @property
    def all_solves(self) -> float:
        """The solves, including one at the anchor on each level."""
        return self.solves + len(set(self.levels))

    @property
    def level(self) -> int:
        return max(self.levels)


class BudgetCheck:
    """Compares the plans for one integrand with one budget."""

    def __init__(
        self,
        integrand: Integrand,
        budget: Budget,
        cores: int,
        estimate_demand: Callable[[float], Demand],
        norm: float,
    ) -> None:
        """`estimate_demand` gives a quick upper estimate for any tolerance up to ‖F‖ = `norm`."""
        self._top = round(math.log10(norm))
        self._integrand, self._budget, self._cores = integrand, budget, cores
        self._estimate_demand = estimate_demand

    def screen(self, epsilon: float) -> None:
        """Refuse a plan that is far beyond the budget, without listing its terms."""
        try:
            demand = self._estimate_demand(epsilon)
        except BudgetError as error:
            raise BudgetError(f"{error} {self._advice(epsilon)}") from None
        if self._excess(demand, _MOST_MERGING_GAIN):
            self.check(epsilon, demand)

    def check(self, epsilon: float, demand: Demand) -> None:
        if excess := self._excess(demand, 1.0):
            needs = f"epsilon={epsilon:g}: the plan needs {' and '.join(excess)}."
            remedies = filter(None, excess.values())
            raise BudgetError(" ".join([needs, *remedies, self._advice(epsilon)]))

    def _excess(self, demand: Demand, slack: float) -> dict[str, str]:
        """Each need that passes `slack` times its budget, with the advice on raising that."""
        budget, integrand, excess = self._budget, self._integrand, {}
        if demand.level > (finest := integrand.finest_level):
            return {f"mesh level {demand.level}, and the finest there is {finest}": ""}
        if demand.lattice_points > 2**cbc.LARGEST_M:
            return {f"a lattice rule of over 2^{cbc.LARGEST_M} points, which cannot be built": ""}
        if (solves := demand.all_solves) > slack * budget.solves:
            # The check of the result takes up to as many again.
            excess[f"about {solves:.3g} solves"] = advice("solves", budget.solves, 2 * solves)
        memory = integrand.memory(demand.level) + demand.lattice_points * cbc.BYTES_PER_POINT
        memory += demand.terms * _BYTES_PER_TERM + demand.calls * _BYTES_PER_SUB_SOLVE
        if remedy := shortage(budget.memory_gb, memory):
            excess[f"about {memory / GB:.3g} GB"] = remedy
        if (seconds := self._seconds(demand)) > slack * budget.seconds:
            excess[f"about {seconds:.2g} seconds"] = more_time(budget.seconds, seconds)
        return excess

    def _advice(self, epsilon: float) -> str:
        """Name the least power of ten above `epsilon` whose plan fits, found by bisection."""
        first = max(self._top - 20, math.floor(math.log10(epsilon) + 1e-9) + 1)
        exponents = range(min(self._top, first), self._top + 1)
        place = bisect_left(exponents, True, key=lambda exponent: self._fits(10.0**exponent))
        remedy = "Or use method=adaptive_mdfem."
        if place == len(exponents) or 10.0 ** exponents[place] <= epsilon:
            top = 10.0**self._top
            return f"No epsilon up to {top:g} would fit: change what the theory assumes. {remedy}"
        return f"epsilon={10.0 ** exponents[place]:g} would fit. {remedy}"

    def _fits(self, epsilon: float) -> bool:
        try:
            demand = self._estimate_demand(epsilon)
        except BudgetError:
            return False
        return not self._excess(demand, 1.0)

    def _seconds(self, demand: Demand) -> float:
        """The run time by a fixed model, so that every machine refuses the same plans."""
        pace = self._integrand.seconds(demand.level) / 2 ** (self._integrand.d_prime * demand.level)
        solving = demand.work * pace * (1 + demand.variables / _VARIABLES_PER_SOLVE)
        solving += demand.solves * demand.variables * SECONDS_PER_COORDINATE
        solving += demand.calls * SECONDS_PER_CALL
        return solving / self._cores + demand.lattice_work * cbc.SECONDS_PER_POINT
