"""The mesh and the variables of a sample, and the two finer choices that measure their bias.

A statistic moves by some d when the mesh is refined, or when more variables are active. All later
steps of that kind are taken to move it by d times a `tail` factor: by the extrapolation of the
core for the mesh, and by the surveyed main effects for the variables.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdfem.integrand.named import NamedIntegrand
from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.extrapolation import mesh_limit
from mdfem.statistics.groundwork import Groundwork
from mdfem.support.deadline import Exhausted

MESH, VARIABLES, OMITTED = "mesh", "variables", "omitted modes"
_MORE = 4
"""The factor by which a step raises the number of variables."""
_FEWEST, _MOST_AT_FIRST = 16, 256
"""The range of the first number of variables."""


class Step(NamedTuple):
    """Two models that differ in their mesh, or else in their variables."""

    coarser: Approximation
    finer: Approximation


@dataclass(frozen=True, eq=False)
class Discretisation:
    groundwork: Groundwork
    model: Approximation
    mesh_steps: tuple[float, ...] = ()
    """The sizes of the steps that led to its mesh, in any one norm."""

    @classmethod
    def first(cls, groundwork: Groundwork) -> "Discretisation":
        """It leaves out a share rtol of the main effects. The next mesh resolves any as large.

        It leaves out less where more variables add little to a solve, since the step to still more
        variables is then small, and few points measure it.
        """
        run, ranking, varies = groundwork.run, groundwork.ranking, groundwork.varies
        allowed, count = groundwork.rtol * groundwork.main_effect, _FEWEST
        while count < min(len(ranking), _MOST_AT_FIRST):
            added = run.integrand.variable_seconds(run.base, _MORE * count)
            share = 1 / _MORE**2 if added < run.integrand.seconds(run.base) else 1
            if (ranking.left_out()[count] <= share * allowed)[varies].all():
                break
            count *= _MORE
        dimension = groundwork.integrand.dimension or np.inf
        if dimension <= (_MOST_AT_FIRST if run.evidence.opaque.any() else _MORE * count):
            count = len(ranking)
        large = np.flatnonzero((ranking.main_effect > allowed)[:, varies].any(axis=1))
        level = max(run.base, int(ranking.first_levels(large).max(initial=0)) - 1)
        while level > run.base and run.why_unavailable(level + 1):
            level -= 1
        return cls(groundwork, cls.leading(groundwork, count, level))

    @staticmethod
    def leading(groundwork: Groundwork, count: int, level: int) -> Approximation:
        """F on a level, with the variables that matter most. A larger count only adds some."""
        return replace(groundwork.ranking.leading(count, level), homogenised=True)

    def steps(self) -> dict[str, Step]:
        """One of each kind that has a bias. Raises `Exhausted` if one cannot be had.

        A mesh takes modes that are too fine for it by their arithmetic mean, which is further from
        the truth than their homogenisation. So the step to such modes is taken on the next mesh.
        """
        run, ranking, model = self.groundwork.run, self.groundwork.ranking, self.model
        found = {}
        if run.integrand.finest_level:
            if reason := run.why_unavailable(model.level + 1):
                raise Exhausted(reason)
            found[MESH] = Step(model, model.on(model.level + 1))
        if len(model) != run.integrand.dimension:
            # Where F is known only by its values, any variable may hide an event from the survey.
            searched = len(self.groundwork.pilot.solved[0]) * bool(run.evidence.opaque.any())
            ranking.widen(count := max(_MORE * len(model), searched))
            if len(ranking) == len(model):
                raise Exhausted(ranking.reason)
            more, level = self.leading(self.groundwork, count, model.level), model.level
            if run.integrand.homogenises and MESH in found:
                level += bool(np.median(ranking.first_levels(more.coordinates + 1)) > level)
            found[VARIABLES] = Step(model.on(level), more.on(level))
        return found

    def tail(self, finer: Approximation, size: float) -> float:
        """The bias of the `finer` model of a step, over that step, which has this size."""
        integrand, ranking = self.groundwork.integrand, self.groundwork.ranking
        if len(finer) == len(self.model):
            values = np.outer(np.cumsum([0, *self.mesh_steps, size]), np.ones(integrand.columns))
            value, error = mesh_limit(integrand, finer.level, values, 0.0)
            return float((error + np.abs(value - values[-1])).max() / size) if size else 1.0
        if len(finer) == integrand.dimension:
            return 0.0
        before, after = ranking.left_out()[[len(self.model), len(finer)]]
        ratios = quotient(after, before - after, 1.0)
        return float(ratios[self.groundwork.varies].max(initial=1 / _MORE))

    @property
    def omitted(self) -> float:
        """In standard deviations, how far the modes that the field lacks may move a value.

        They shift the mean by their main effect, and add about their share to the variance.
        """
        own, effect = self.groundwork, self.groundwork.ranking.omitted
        return float(quotient(effect, np.minimum(own.deviation, own.main_effect)).max())

    def refined(self, finer: Approximation, size: float) -> "Discretisation":
        """After a step of this size. If it starts on the next mesh, that step must come first."""
        steps = (*self.mesh_steps, size) if finer.level > self.model.level else self.mesh_steps
        return replace(self, model=finer, mesh_steps=steps)


class SolutionDiscretisation(Discretisation):
    """For all of u. The ranking knows only the outputs, and a variable may move u but none of them.

    So named inputs come first. Then a variable stands by its rank or by its own number, whichever
    is less, since each field numbers its modes from the largest down.
    """

    @staticmethod
    def leading(groundwork: Groundwork, count: int, level: int) -> Approximation:
        integrand, ranked = groundwork.integrand, groundwork.ranking.variables[1:]
        inputs = len(integrand.uncertainty.names) if isinstance(integrand, NamedIntegrand) else 0
        places = np.minimum(np.arange(1, len(ranked) + 1), ranked) * (ranked > inputs)
        chosen = ranked[np.argsort(places, kind="stable")][: inputs + count]
        return Approximation(level, np.arange(len(chosen)), chosen, homogenised=True)
