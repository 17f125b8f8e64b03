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
from mdfem.methods.planned.plan import Cardinality, Plan
from mdfem.methods.planned.planning import Sampling, exp
from mdfem.methods.planned.theory import active
from mdfem.methods.planned.theory.allocation import allocate_points, allocate_points_and_widths
from mdfem.methods.planned.theory.hypotheses import Figures
from mdfem.methods.planned.theory.parameters import Parameters
from mdfem.methods.planned.theory.units import LOG_2
from mdfem.types import Floats, Ints

_MOST_MERGED = 4e7
"""Sub-solves before merging. With more, a plan reports that number as a bound."""


class Layout:
    """Arrays with an entry for each group of equal terms. The first is the empty set.

    The terms are listed if there are at most about `most`, and then each group is one term.
    """

    def __init__(
        self,
        integrand: Integrand,
        parameters: Parameters,
        sampling: Sampling,
        kind: str,
        epsilon: float,
        most: float,
    ) -> None:
        self.integrand, self._model, self.sampling = integrand, parameters, sampling
        self._kind, self._epsilon, self.units = kind, epsilon, parameters.units
        self._relative = parameters.units.relative(epsilon)
        choose = active.paper_set if kind == "paper" else active.minimal_set
        self.active_set = active_set = choose(
            parameters.weights, parameters.rates, self._relative, most
        )
        self._log_pounds = parameters.rates.log_costs(active_set.sizes)
        log_k, self.levels = self._allocate()
        m = np.floor(log_k / LOG_2 + 1e-9)
        self.resolution = (
            _gauss_nodes(m, active_set.sizes, parameters) if sampling.sets is None else m
        )
        """log₂ of the points of a net, or of the Gauss nodes on each axis."""
        self.computed = self.resolution >= 0
        """False for a term that is skipped."""
        self.resolution = np.maximum(self.resolution, sampling.least_m) * (active_set.sizes > 0)
        # The one point of a deterministic rule is the anchor, where the term vanishes.
        self.solved = self.computed & (active_set.sizes > 0)
        self.solved &= sampling.randomised | (self.resolution > 0)

    def _allocate(self) -> tuple[Floats, Ints]:
        rates, sizes, counts = self._model.rates, self.active_set.sizes, self.active_set.counts
        terms = rates.log_amplitudes(sizes, self.active_set.log_bounds), self._log_pounds, counts
        if self.integrand.finest_level:
            log_k, log_h = allocate_points_and_widths(*terms, sizes, rates, self._relative)
            return log_k, self.units.levels_within(log_h)
        log_a, log_pounds, counts = (values[1:] for values in terms)  # F(0) is exact.
        log_k = allocate_points(log_a, log_pounds, counts, rates, self._relative)
        return np.append(0.0, log_k), np.zeros(len(sizes), dtype=np.int64)

    @cached_property
    def log_points(self) -> Floats:
        """log n_u over all replications, and −∞ for a skipped term."""
        axes = self.active_set.sizes if self.sampling.sets is None else 1
        logs = axes * self.resolution * LOG_2
        logs[1:] += math.log(self.sampling.replications) + self.sampling.log_surplus
        return np.where(self.computed, logs, -math.inf)

    @cached_property
    def log_costs(self) -> Floats:
        """log(n_u·h_u^(−d′)·£_u)."""
        log_widths = self.units.log_widths(self.levels)
        return self.log_points + self._log_pounds - self._model.rates.d_prime * log_widths

    def require_rule(self) -> None:
        if self.sampling.sets and self.solved.any():
            dimension, m = (a[self.solved].max() for a in (self.active_set.sizes, self.resolution))
            self.sampling.sets.require(int(dimension), int(m))

    def sub_solves(self) -> Iterator[SubSolves]:
        """Those of a deterministic rule, merged. The terms must be listed."""
        kinds = np.unique(self.levels + 1j * self.resolution, return_inverse=True)[1]
        kinds[~self.solved] = -1
        return merge(self.active_set.members or (), kinds, symmetric=self.sampling.sets is None)

    @cached_property
    def exact(self) -> bool:
        listed = self.active_set.members is not None
        return listed and (self.sampling.randomised or self._calls <= _MOST_MERGED)

    @cached_property
    def demand(self) -> Demand:
        log_solves = np.full(self.levels.max() + 1, -math.inf)
        for logs, levels in self._log_solves():
            for level in np.unique(levels):
                log_solves[level] = np.logaddexp(
                    log_solves[level], logsumexp(logs[levels == level])
                )
        log_paces = self.integrand.d_prime * LOG_2 * np.arange(len(log_solves))
        components = self.sampling.components * self.active_set.sizes[self.solved]
        lattices = np.unique(self.resolution[self.solved] + 1j * components)
        lattices = lattices[lattices.imag > 0]
        return Demand(
            solves=float(np.rint(exp(logsumexp(log_solves)))),
            work=exp(logsumexp(log_solves + log_paces)),
            levels=(int(self.levels[0]), *np.unique(self.levels[self.solved]).tolist()),
            terms=self.active_set.total,
            calls=self._calls,
            lattice_points=exp(lattices.real.max(initial=-math.inf) * LOG_2),
            lattice_work=sum(exp(rule.real * LOG_2) * rule.imag for rule in lattices.tolist()),
        )

    @cached_property
    def _calls(self) -> float:
        subsets = 2.0 ** self.active_set.sizes[self.solved] - 1
        with np.errstate(over="ignore"):
            return float((self.active_set.counts[self.solved] * subsets).sum())

    def _log_solves(self) -> Iterator[tuple[Floats, Ints]]:
        """Batches of log solves, with the level of each."""
        gauss = self.sampling.sets is None
        if self.exact and not self.sampling.randomised:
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
        parameters, active_set = self._model, self.active_set
        log_cost = float(logsumexp(self.log_costs + np.log(active_set.counts)))
        rows = tuple(map(self._cardinality, np.unique(active_set.sizes).tolist()))
        figures: Figures = {
            **parameters.figures,
            "a_plan": parameters.rates.a_mdfem,
            "active_set": self._kind,
            "max_cardinality": rows[-1].size,
            "size_bound": exp(
                active.log_size_bound(parameters.weights, parameters.rates, self._relative)
            ),
        }
        most_points = self.log_points.max() - math.log(self.sampling.replications)
        return Plan(
            method="mdfem",
            epsilon=self._epsilon,
            cubature=parameters.rule,
            replications=self.sampling.replications,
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
            warnings=parameters.warnings + self.sampling.warnings,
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
