"""The mean and standard deviation of u, to rtol·‖standard deviation‖ in L².

Both are found at the nodes of one finite element space, from running sums. Pilots on the next mesh
and with more variables measure the errors of that choice. At the end the cells are cut until
interpolation, which is what a viewer shows, is within the tolerance too.
"""

from itertools import chain, count
from typing import NamedTuple, cast

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.fem.integrand import OnLadder
from mdfem.fem.spaces.space import Space
from mdfem.fem.spaces.transfer import distances, flattened, flattening_error, norms
from mdfem.methods.core.account import Account
from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.confidence import student_factor
from mdfem.methods.core.monitor import floor_reason
from mdfem.methods.core.samples import PLAIN
from mdfem.result.findings import Fields
from mdfem.statistics.discretisation import MESH, VARIABLES, Discretisation, SolutionDiscretisation
from mdfem.statistics.ensemble import REPLICATIONS
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.moments import Moments
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats

_SHARES, _FLATTENING = {MESH: 0.3, VARIABLES: 0.15}, 0.2
"""Shares of the tolerance. Sampling gets the rest."""
_PILOT_M, _FIRST_M, _LAST_PILOT_M = 1, 4, 6
_STILL = 1e-11
"""Relative to u, a standard deviation below this is rounding."""
_MOST_LINEAR, _MOST_CELLS = 2**20, 2**22
"""Every program reads linear cells, so they are kept while the file stays small."""
_BYTES_PER_CELL = 600, 1500


def fields(groundwork: Groundwork) -> tuple[Fields, str | None, list[str]]:
    """The fields, the reason if they miss the tolerance, and warnings."""
    run, rtol = groundwork.run, groundwork.rtol
    with run.account.within(0.5), run.account.checking():
        model, model_bias, reason = _choose(groundwork)
    moments = Moments(groundwork, run.design(PLAIN, REPLICATIONS), model, len(model))
    moments.grow(0)
    if (omitted := Discretisation(groundwork, model).omitted) > _SHARES[VARIABLES] * rtol:
        reason = reason or floor_reason(0, run.ranking.omitted.max())
    while True:
        replications = moments.replications()
        both = replications.mean(axis=0)
        scale, still = _scale(moments, both)
        chosen = cut(run.account, moments.space, moments.memory, both, _FLATTENING * rtol * scale)
        bias = model_bias + chosen.error + omitted * scale
        noise = student_factor(REPLICATIONS - 1) * _noise(norms(moments.space, replications - both))
        room = np.maximum(0.97 * rtol * scale - bias, bias / 4)
        if (noise <= room).all() and moments.m >= _FIRST_M:
            break
        try:
            moments.grow(moments.m + 1)
        except (Exhausted, UnavailableError) as stop:
            reason = str(stop)
            break
    errors = bias + noise
    if (errors > rtol * scale).any() or moments.m < _FIRST_M:
        reason = reason or chosen.limit or "Their errors did not fall far enough."
    else:
        reason = None
    points, cells, (mean, deviation) = flattened(moments.space, both, chosen.times, chosen.degree)
    axes = cast(OnLadder, run.integrand).problem.domain.mesh().axes
    deviation = np.maximum(deviation, 0) * (not still)
    found = Fields(points, cells, mean, deviation, float(errors[0]), float(errors[1]), scale, axes)
    return (
        found,
        reason,
        ["u does not vary. Its mean is held to statistics.rtol times its norm."] * still,
    )


def _choose(groundwork: Groundwork) -> tuple[Approximation, Floats, str | None]:
    """The mesh and variables, the L² bias of each field, and the reason if that is too large.

    Meshes are refined for the outputs and not for all of u, so steps are taken to halve at best.
    """
    choice, reason = SolutionDiscretisation.first(groundwork), None
    bias = {MESH: np.full(2, np.inf)}
    design = groundwork.run.design(PLAIN, REPLICATIONS)
    try:
        while True:
            steps, coarse = choice.steps(), {}
            width = max([len(choice.model), *(len(step.finer) for step in steps.values())])
            pilots: dict[tuple[int, int], Moments] = {}
            for model in chain(*steps.values()):
                if (key := (model.level, len(model))) not in pilots:
                    pilots[key] = Moments(groundwork, design, model, width)
            bias = {kind: bias.get(kind, np.full(2, np.inf)) for kind in steps}
            for kind, step in steps.items():
                least = 1.0 if kind == MESH else 0.0
                share = _SHARES[kind] * groundwork.rtol
                own, other = (pilots[model.level, len(model)] for model in step)
                size, scale = _distance(own, other, share / (1 + least))
                tail = max(choice.tail(step.finer, size.max()), least)
                bias[kind] = (1 + tail) * size
                if bias[kind].max() > share * scale:
                    coarse[kind] = size.max(), tail * size
            if not coarse:
                break
            kind = min(coarse)  # The mesh comes first, since it may hide variables.
            largest, bias[kind] = coarse[kind]
            level = choice.model.level + (kind == MESH)
            choice = choice.refined(steps[kind].finer.on(level), largest)
    except (Exhausted, UnavailableError) as stop:
        reason = str(stop)
    return choice.model, np.sum([np.zeros(2), *bias.values()], axis=0), reason


def _distance(own: Moments, other: Moments, share: float) -> tuple[Floats, float]:
    """A bound on the distance between the fields of two models, and the norm of `_scale`.

    The pilots grow while it is mostly noise that keeps the bound above this share of the norm.
    """
    for m in range(max(_PILOT_M, own.m), _LAST_PILOT_M + 1):
        own.grow(m)
        other.grow(m)
        ours, others = own.replications(), other.replications()
        scale = _scale(own, ours.mean(axis=0))[0]
        size, scatter = distances(own.space, ours, other.space, others)
        noise, allowed = _noise(scatter), share * scale
        shown = np.sqrt(np.maximum(size**2 - noise**2, 0))
        if (size + noise <= allowed).all() or (shown - noise > allowed / 2).any():
            break
    return size + noise, scale


def _noise(scatter: Floats) -> Floats:
    """The standard error of each field, from the replications' distances from their mean."""
    return np.sqrt(np.square(scatter).sum(axis=0) / (REPLICATIONS * (REPLICATIONS - 1)))


def _scale(moments: Moments, both: Floats) -> tuple[float, bool]:
    """The norm that the tolerance is relative to, and whether it has to be that of the mean."""
    mean, deviation = norms(moments.space, both).tolist()
    return (mean, True) if deviation <= _STILL * mean else (deviation, False)


class Cut(NamedTuple):
    times: int
    """How often the cells of the finite elements are halved."""
    degree: int
    error: Floats
    """Of each field, in L²."""
    limit: str | None = None
    """Why the error is no smaller, if it should be."""


def cut(account: Account, space: Space, held: float, fields: Floats, allowed: float) -> Cut:
    """The fewest linear cells, or else quadratic ones, within the memory beyond `held` bytes."""
    for degree, most in ((1, _MOST_LINEAR), (2, _MOST_CELLS)):
        for times in count():
            found = Cut(times, degree, flattening_error(space, fields, times, degree))
            if found.error.max() <= allowed:
                return found
            cells = space.cells.count * 2 ** (space.cells.dim * (times + 1))
            limit = account.too_large(held + _BYTES_PER_CELL[degree - 1] * cells)
            if cells > most or limit:
                break
    return found._replace(limit=limit or f"They need over {most:,} cells. Raise statistics.rtol.")
