"""The MDFEM as Nguyen and Nuyens plan it. With no mesh, it is their general MDM.

    E[F] ≈ Σ_{u∈U} Q_{u,n_u}(F_u on the mesh h_u)

U, n_u and h_u all follow from the weights b_j and from ε, before any solve.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, compress

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.core.confidence import standard_error
from mdfem.methods.planned.anchored import SubSolves
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.decomposition import Decomposition
from mdfem.methods.planned.driver import Planner
from mdfem.methods.planned.jobs import GaussJob, Job, QmcJob, Runner
from mdfem.methods.planned.plan import exp
from mdfem.methods.planned.rule import PlannedRule
from mdfem.methods.planned.theory.parameters import choose_parameters
from mdfem.result import Term
from mdfem.settings import Cubature
from mdfem.types import Floats, Variables


def planner(integrand: Integrand, cubature: Cubature, theory: Theory, seed: int) -> Planner:
    parameters = choose_parameters(integrand, theory, cubature.rule, single_level=False)
    rule = PlannedRule.of(parameters, cubature, seed)
    scheme = partial(_MdfemScheme, integrand, parameters, rule, theory.active_set)
    return Planner(scheme, parameters.units.norm)


class _MdfemScheme(Decomposition):
    """A decomposition whose terms are listed, and the solves that give their values."""

    def compute(self, runner: Runner) -> tuple[Term, ...]:
        if self.rule.sets and self.solved.any():
            dimension, m = (a[self.solved].max() for a in (self.active_set.sizes, self.resolution))
            self.rule.sets.require(int(dimension), int(m))
        errors: dict[int, float] = {}
        if self.rule.randomised:
            means = runner.run(self._randomised_jobs(), self.rule.replications)
            finished = np.flatnonzero(self.solved)[: len(means)]
            values = np.where(self.solved, math.nan, 0.0)
            values[finished] = means.mean(axis=1)
            if self.rule.replications > 1:
                errors = dict(zip(finished.tolist(), standard_error(means).tolist(), strict=True))
        else:
            values = self._merged_values(runner)
        values[0] = self.integrand.anchor(int(self.levels[0]))[0]
        return tuple(self._terms(values, errors))

    def _randomised_jobs(self) -> Iterator[Job]:
        """One job for each term. The shifts differ by term, so no sub-solve is shared."""
        sets, copies = self.rule.sets, self.rule.replications
        assert sets is not None
        for index, u in compress(enumerate(self._members()), self.solved):
            level, m = int(self.levels[index]), int(self.resolution[index])
            yield QmcJob(u, level, sets, m, replications=copies, anchored=True)

    def _merged_values(self, runner: Runner) -> Floats:
        """Each term's value, or NaN if it is unfinished, from sub-solves that are done once."""
        groups, values = list(self.sub_solves()), np.zeros(len(self.levels))
        finished = runner.run(chain.from_iterable(map(self._merged_jobs, groups)), 1)[:, 0]
        for group in groups:
            own, finished = np.split(finished, [len(group.owners)])
            cubatures = np.pad(own, (0, len(group.owners) - len(own)), constant_values=math.nan)
            np.add.at(values, group.terms, group.signs * cubatures[group.sources])
        return values

    def _merged_jobs(self, group: SubSolves) -> Iterator[Job]:
        for row, owner in zip(group.variables, group.owners, strict=True):
            v, level, m = tuple(row.tolist()), int(self.levels[owner]), self.resolution[owner]
            if self.rule.sets is None:
                yield GaussJob(v, level, (round(2**m),) * len(v))
            else:
                yield QmcJob(v, level, self.rule.sets, int(m), group.columns)

    def _members(self) -> Iterator[Variables]:
        return (tuple(row.tolist()) for sets in self.active_set.members or () for row in sets)

    def _terms(self, values: Floats, errors: dict[int, float]) -> Iterator[Term]:
        """The terms for the result. An unfinished one has no value, points or cost."""
        for index, variables in enumerate(self._members()):
            done, level = not math.isnan(values[index]), int(self.levels[index])
            yield Term(
                variables,
                value=float(values[index]) if done else 0.0,
                points=done * round(math.exp(self.log_points[index])),
                level=level,
                width=self.integrand.width(level),
                cost=done * exp(self.log_costs[index]),
                error_estimate=errors.get(index),
                bound=self.units.norm * math.exp(self.active_set.log_bounds[index]),
            )
