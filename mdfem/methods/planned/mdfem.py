"""The MDFEM as Nguyen and Nuyens plan it. With no mesh, it is their general MDM.

    E[F] ≈ Σ_{u∈U} Q_{u,n_u}(F_u on the mesh h_u)

U, n_u and h_u all follow from the weights b_j and from ε, before any solve.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, compress, islice

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.planned.anchored import SubSolves
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.driver import Planner
from mdfem.methods.planned.jobs import Job, Product, Projected, Replicated, Runner
from mdfem.methods.planned.layout import Layout
from mdfem.methods.planned.planning import Sampling, exp, standard_error
from mdfem.methods.planned.theory.parameters import choose_parameters
from mdfem.result import Term
from mdfem.settings import Cubature
from mdfem.types import Floats, Variables


def planner(integrand: Integrand, cubature: Cubature, theory: Theory, seed: int) -> Planner:
    parameters = choose_parameters(integrand, theory, cubature.rule, single_level=False)
    sampling = Sampling.of(parameters, cubature, seed)
    scheme = partial(_Decomposition, integrand, parameters, sampling, theory.active_set)
    return Planner(scheme, parameters.units.norm)


class _Decomposition(Layout):
    def compute(self, runner: Runner) -> tuple[Term, ...]:
        add_up = _randomised_terms if self.sampling.randomised else _deterministic_terms
        values, errors = add_up(self, runner)
        values[0] = self.integrand.anchor(int(self.levels[0]))[0]
        return tuple(_terms(self, values, errors))


def _deterministic_terms(layout: Layout, runner: Runner) -> tuple[Floats, dict[int, float | None]]:
    """Each term's value, NaN if unfinished, from sub-solves that are each done once."""
    groups, values = list(layout.sub_solves()), np.zeros(len(layout.levels))
    outcomes = runner.run(chain.from_iterable(_shared_jobs(layout, group) for group in groups))
    for group in groups:
        cubatures = np.full(len(group.owners), math.nan)
        for index, outcome in enumerate(islice(outcomes, len(cubatures))):
            cubatures[index] = outcome[0]
        np.add.at(values, group.terms, group.signs * cubatures[group.sources])
    return values, {}


def _shared_jobs(layout: Layout, group: SubSolves) -> Iterator[Job]:
    sets = layout.sampling.sets
    for row, owner in zip(group.variables, group.owners, strict=True):
        v, level, resolution = tuple(row.tolist()), layout.levels[owner], layout.resolution[owner]
        if sets is None:
            yield Product(v, int(level), (round(2**resolution),) * len(v))
        else:
            yield Projected(v, int(level), sets, int(resolution), group.columns)


def _randomised_terms(layout: Layout, runner: Runner) -> tuple[Floats, dict[int, float | None]]:
    """Each term's value and standard error. Shifts differ by term, so nothing is shared."""
    sets, copies = layout.sampling.sets, layout.sampling.replications
    assert sets is not None
    indices = np.flatnonzero(layout.solved).tolist()
    jobs = (
        Replicated(u, int(layout.levels[i]), sets, int(layout.resolution[i]), copies, anchored=True)
        for i, u in zip(indices, compress(_members(layout), layout.solved), strict=True)
    )
    values, errors = np.where(layout.solved, math.nan, 0.0), {}
    for index, outcome in zip(indices, runner.run(jobs), strict=False):
        values[index], errors[index] = outcome.mean(), standard_error(outcome)
    return values, errors


def _members(layout: Layout) -> Iterator[Variables]:
    return (tuple(row.tolist()) for sets in layout.active_set.members or () for row in sets)


def _terms(layout: Layout, values: Floats, errors: dict[int, float | None]) -> Iterator[Term]:
    for index, variables in enumerate(_members(layout)):
        done, level = not math.isnan(values[index]), int(layout.levels[index])
        yield Term(
            variables,
            value=float(values[index]) if done else 0.0,
            points=done * round(math.exp(layout.log_points[index])),
            level=level,
            width=layout.integrand.width(level),
            cost=done * exp(layout.log_costs[index]),
            error_estimate=errors.get(index),
            bound=layout.units.norm * math.exp(layout.active_set.log_bounds[index]),
        )
