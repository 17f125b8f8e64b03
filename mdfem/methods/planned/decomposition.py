"""The MDFEM's plan, term by term: the active set, and each term's rule and mesh."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from mdfem.cubature.gauss import MOST_NODES
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.anchored import SubSolves, merge
from mdfem.methods.planned.budgeting import Demand
from mdfem.methods.planned.plan import Cardinality, Plan, exp
from mdfem.methods.planned.rule import PlannedRule
from mdfem.methods.planned.theory import active
from mdfem.methods.planned.theory.allocation import allocate_points, allocate_points_and_widths
from mdfem.methods.planned.theory.hypotheses import Figures
from mdfem.methods.planned.theory.parameters import Parameters
from mdfem.methods.planned.theory.units import LOG_2
from mdfem.types import Floats, Ints

_MOST_MERGED = 4e7
"""The most sub-solves that a plan merges. Beyond that it reports their number as a bound."""


class Decomposition:
    """The terms of the MDFEM for one tolerance, in arrays whose first entry is the empty set.

    If there are at most about `most` terms, they are listed, with one entry each. Otherwise they
    are counted, and an entry stands for all terms with the same |u| and γ_u·M_u. Sizes and costs
    are held as logarithms, since they can pass the range of a float.
    """

    def __init__(
        self,
        integrand: Integrand,
        parameters: Parameters,
        rule: PlannedRule,
        kind: str,
        epsilon: float,
        most: float,
    ) -> None:
        self.integrand, self._parameters, self.rule = integrand, parameters, rule
        self._kind, self._epsilon, self.units = kind, epsilon, parameters.units
        self._relative = parameters.units.relative(epsilon)
        choose = active.paper_set if kind == "paper" else active.minimal_set
        active_set = choose(parameters.weights, parameters.rates, self._relative, most)
        self.active_set = active_set
        self._log_value_costs = parameters.rates.log_costs(active_set.sizes)
        log_k, self.levels = self._allocate()
        m = np.floor(log_k / LOG_2 + 1e-9)  # n_u = 2^⌊log₂ k_u⌋
        self.resolution = m if rule.sets else _gauss_nodes(m, active_set.sizes, parameters)
        """log₂ of the points of a net, or of the Gauss nodes on each axis."""
        self.computed = self.resolution >= 0
        """False for a term that is skipped."""
        self.resolution = np.maximum(self.resolution, rule.least_m) * (active_set.sizes > 0)
        # The one point of a deterministic rule is the anchor, where the term vanishes.
        self.solved = self.computed & (active_set.sizes > 0)
        self.solved &= rule.randomised | (self.resolution > 0)

    def _allocate(self) -> tuple[Floats, Ints]:
        """The optimal log k_u of each term, and the coarsest mesh level within its h_u."""
        rates, sizes, counts = self._parameters.rates, self.active_set.sizes, self.active_set.counts
        log_amplitudes = rates.log_amplitudes(sizes, self.active_set.log_bounds)
        terms = log_amplitudes, self._log_value_costs, counts
        if self.integrand.finest_level:
            log_k, log_h = allocate_points_and_widths(*terms, sizes, rates, self._relative)
            return log_k, self.units.levels_within(log_h)
        log_a, log_costs, counts = (values[1:] for values in terms)  # F(0) is exact.
        log_k = allocate_points(log_a, log_costs, counts, rates, self._relative)
        return np.append(0.0, log_k), np.zeros(len(sizes), dtype=np.int64)

    @cached_property
    def log_points(self) -> Floats:
        """log n_u over all replications, and −∞ for a skipped term."""
        axes = self.active_set.sizes if self.rule.sets is None else 1
        logs = axes * self.resolution * LOG_2
        logs[1:] += math.log(self.rule.replications) + self.rule.log_excess_points
        return np.where(self.computed, logs, -math.inf)

    @cached_property
    def log_costs(self) -> Floats:
        """log(n_u·h_u^(−d′)·£_u)."""
        log_widths = self.units.log_widths(self.levels)
        return self.log_points + self._log_value_costs - self._parameters.rates.d_prime * log_widths

    def sub_solves(self) -> Iterator[SubSolves]:
        """The merged sub-solves of a deterministic rule. The terms must be listed."""
        # Complex numbers make pairs that sort much faster than the rows of a table.
        kinds = np.unique(self.levels + 1j * self.resolution, return_inverse=True)[1]
        kinds[~self.solved] = -1
        return merge(self.active_set.members or (), kinds, symmetric=self.rule.sets is None)

    @cached_property
    def exact(self) -> bool:
        listed = self.active_set.members is not None
        return listed and (self.rule.randomised or self._unmerged_sub_solves <= _MOST_MERGED)

    @cached_property
    def demand(self) -> Demand:
        log_solves = np.full(self.levels.max() + 1, -math.inf)
        for logs, levels in self._log_solves():
            for level in np.unique(levels):
                added = logsumexp(logs[levels == level])
                log_solves[level] = np.logaddexp(log_solves[level], added)
        log_work_per_solve = self.integrand.d_prime * LOG_2 * np.arange(len(log_solves))
        components = self.rule.cbc_components * self.active_set.sizes[self.solved]
        # Each distinct lattice to be built, as the complex number m + i·components.
        lattices = np.unique(self.resolution[self.solved] + 1j * components)
        lattices = lattices[lattices.imag > 0]
        return Demand(
            solves=float(np.rint(exp(logsumexp(log_solves)))),
            work=exp(logsumexp(log_solves + log_work_per_solve)),
            levels=(int(self.levels[0]), *np.unique(self.levels[self.solved]).tolist()),
            terms=self.active_set.total,
            calls=self._unmerged_sub_solves,
            lattice_points=exp(lattices.real.max(initial=-math.inf) * LOG_2),
            lattice_work=sum(exp(pair.real * LOG_2) * pair.imag for pair in lattices.tolist()),
        )

    @cached_property
    def _unmerged_sub_solves(self) -> float:
        subsets = 2.0 ** self.active_set.sizes[self.solved] - 1
        with np.errstate(over="ignore"):
            return float((self.active_set.counts[self.solved] * subsets).sum())

    def _log_solves(self) -> Iterator[tuple[Floats, Ints]]:
        """Batches of cubatures: the logarithm of the solves of each, and its level."""
        gauss = self.rule.sets is None
        if self.exact and not self.rule.randomised:
            for group in self.sub_solves():
                axes = len(group.columns) if gauss else 1
                yield axes * LOG_2 * self.resolution[group.owners], self.levels[group.owners]
            return
        sizes, solved = self.active_set.sizes[self.solved], self.solved
        if gauss:  # Σ_v nodes^|v| is below (nodes + 1)^|u|.
            logs: Floats = np.logaddexp(0, self.resolution[solved] * LOG_2) * sizes
        else:
            logs = self.log_points[solved] + np.log(2.0**sizes - 1)
        yield logs + np.log(self.active_set.counts[solved]), self.levels[solved]

    @cached_property
    def plan(self) -> Plan:
        parameters, active_set = self._parameters, self.active_set
        log_cost = float(logsumexp(self.log_costs + np.log(active_set.counts)))
        rows = tuple(map(self._cardinality, np.unique(active_set.sizes).tolist()))
        log_bound = active.log_size_bound(parameters.weights, parameters.rates, self._relative)
        figures: Figures = {
            **parameters.figures,
            "a_plan": parameters.rates.a_mdfem,
            "active_set": self._kind,
            "max_cardinality": rows[-1].size,
            "size_bound": exp(log_bound),
        }
        most_points = self.log_points.max() - math.log(self.rule.replications)
        return Plan(
            method="mdfem",
            epsilon=self._epsilon,
            cubature=parameters.rule,
            replications=self.rule.replications,
            cost=exp(log_cost),
            log10_cost=log_cost / math.log(10),
            solves=self.demand.all_solves,
            active_set_size=sum(row.terms for row in rows),
            largest_variable=active_set.largest_variable,
            most_points=exp(max(0.0, most_points)),
            finest_level=max(self.demand.levels),
            finest_width=self.integrand.width(max(self.demand.levels)),
            exact=self.exact,
            cardinalities=rows,
            theory=figures,
            warnings=parameters.warnings + self.rule.warnings,
        )

    def _cardinality(self, size: int) -> Cardinality:
        rows = self.active_set.sizes == size
        counts = self.active_set.counts[rows]
        points, cost = (
            exp(logsumexp(logs[rows] + np.log(counts)))
            for logs in (self.log_points, self.log_costs)
        )
        skipped = counts[~self.computed[rows]].sum()
        return Cardinality(size, round(counts.sum()), round(skipped), points, cost)


def _gauss_nodes(m: Floats, sizes: Ints, parameters: Parameters) -> Floats:
    """log₂ of the most nodes on each axis that 2^m points allow, or −1 for none.

    The number is even, since a node at the anchor would add nothing to an anchored term.
    """
    logs = m / np.maximum(sizes, 1)
    if parameters.rates.measure != "uniform":
        logs = np.minimum(logs, math.log2(MOST_NODES))
    nodes = np.exp2(np.minimum(logs, 50)) + 1e-9
    nodes -= nodes % np.where(nodes > MOST_NODES, MOST_NODES, 2)
    rounded = np.where(logs > 50, logs, np.log2(np.maximum(nodes, 0.5)))
    return np.where(sizes > 0, rounded, 0.0)
