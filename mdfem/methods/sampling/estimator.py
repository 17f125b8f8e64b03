"""What the sampling methods share: a telescoping sum, refined until it meets the tolerance.

The sum ends with the variables and the mesh that the tolerance needs. A run has converged when,
for every output,

    truncation error + finite element error + half-width of the confidence interval ≤ tolerance.

The first two are the bias, and pilots measure them. The tolerance is approached in stages, so that
a run that is stopped has a balanced estimate. For the same reason a stage ends before a mesh that
takes much of the budget.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mdfem.errors import InputError, UnavailableError
from mdfem.methods.core.approximations import Approximation, Sampled
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.intervals import ConfidenceInterval
from mdfem.methods.core.monitor import ROOM, Errors, floor_reason
from mdfem.methods.core.run import Run
from mdfem.methods.sampling.exploration import explore, why_constant
from mdfem.methods.sampling.meshes import MeshChooser
from mdfem.methods.sampling.sampler import Sampler
from mdfem.methods.sampling.telescope import TelescopingSum
from mdfem.methods.sampling.truncation import VariableChooser
from mdfem.result import Result, Term
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Mask

_TRUNCATION, _MESH, _SOLVER, _MOST_BIAS = 0.2, 0.3, 0.01, 0.8
"""Shares of the tolerance. The interval gets all that they leave unused."""
_STAGE = 32
"""The factor by which the tolerance falls from stage to stage."""
_HOPELESS_SECONDS = 0.25
"""The model time of the last stage, once rounding has put the tolerance out of reach."""

Telescope = Callable[[Sampler, Approximation, Floats], Sequence[Sampled]]
"""Given the last approximation and the solvers' accuracy, the approximations to sum over."""


class Estimator:
    """Gives the run's monitor each estimate that is better than its last."""

    def __init__(self, run: Run) -> None:
        if run.settings.cubature.rule == "gauss" and not run.monitor.history:
            raise InputError(
                "cubature=gauss: this method needs a randomised rule. Choose sobol, interlaced, "
                "shifted, monte_carlo or file, or use method=adaptive_mdfem."
            )
        self._run, self._monitor, self._sampler = run, run.monitor, Sampler(run)
        self._variables, self._meshes = VariableChooser(self._sampler), MeshChooser(self._sampler)
        self.best: TelescopingSum | None = None
        """The sum whose estimate was recorded last."""
        self.known: Floats | None = None
        """The part of the recorded estimate that was not sampled, once one has been recorded."""
        self._terms: list[Term] = []
        self._standard_error: float | None = None
        self._first = not run.monitor.history
        """False if another method has worked on the run before."""
        self._estimate, self._error = run.monitor.estimate, run.monitor.error
        self._floor = run.ranking.omitted
        """The errors that no work can lower."""
        self._stalled = np.zeros(len(self._floor), dtype=bool)
        """The outputs that need a mesh or variables that cannot be had."""
        self._reason: str | None = None

    def estimate(self, telescope: Telescope) -> Result:
        try:
            self._explore()
            while not self._stage(telescope):
                pass
            reason = why_constant(self._run)
        except (Exhausted, UnavailableError) as stop:
            reason = str(stop)
        if not self._monitor.history:
            self._monitor.record(self._meshes.anchor(self._run.base), self._prior_errors())
        return replace(self._run.result(reason, self._terms), standard_error=self._standard_error)

    def _prior_errors(self) -> Errors:
        """The errors before any is measured: all the main effects, and all of F on a mesh."""
        ranking, zero = self._run.ranking, np.zeros_like(self._floor)
        mesh = self._meshes.size * bool(self._run.integrand.finest_level)
        return Errors(ranking.left_out()[0] + ranking.omitted, zero, mesh, zero)

    def _explore(self) -> None:
        ranking, base = self._run.ranking, self._run.base
        self._estimate = anchor = self._meshes.anchor(base)
        errors = self._prior_errors()
        if len(ranking):
            horizon = self._variables.horizon(base)
            resolved, every = ranking.resolved(horizon, base, 2), ranking.leading(horizon, base)
            sample = explore(self._sampler, resolved, every, anchor)
            interval = ConfidenceInterval.of(sample)
            self._meshes.spread = (np.abs(sample.values[0]) * sample.weights).mean(axis=(1, 2, 3))
            self._estimate = anchor + interval.value
            errors = replace(errors, cubature=interval.half_width)
        self._error = errors.stochastic
        if self._first or (errors.total < self._monitor.error).all() or self._refutes(errors.total):
            self.known = anchor
            self._monitor.record(self._estimate, errors)

    @property
    def _allowed(self) -> Floats:
        return self._monitor.tolerance.at(self._estimate)

    @property
    def _error_if_zero(self) -> Floats:
        """The errors of outputs that may be 0, for which a relative tolerance sets no scale."""
        zero = (np.abs(self._estimate) <= self._error) & (self._monitor.tolerance.absolute == 0)
        return self._error * zero

    def _goal(self) -> Floats:
        """How small the errors above the floor must become, or may if the floor leaves no room."""
        room = self._allowed - self._floor
        return np.where(self._floor < ROOM * self._allowed, room, self._floor / 2)

    def _stage(self, telescope: Telescope) -> bool:
        """Lower the errors by a large factor, or to their tolerances. True on convergence."""
        meshes, least = self._meshes, self._error_if_zero / _STAGE
        self._floor = np.maximum(self._floor, meshes.rounding)
        # This stage's tolerance is `slack` times the final one: a power of the stage's factor,
        # below that by which the error is `ahead` of the goal. An output that may be 0 has no goal
        # to go by, and its error just falls to `least`.
        ahead = (quotient(self._error - self._floor, self._goal()) * (least == 0)).max()
        slack = float(_STAGE) ** max(0, int(math.log(np.clip(ahead, 1, 1e300), _STAGE)) - 1)

        def tolerance() -> Floats:
            """That of this stage. It follows the estimate, if it is relative."""
            return np.maximum(slack * self._goal(), least)

        first = tolerance()
        variables = self._variables.choose(_TRUNCATION * first, meshes.rounding)
        spare = _MOST_BIAS * first - variables.error
        mesh = meshes.choose(variables.approximation, _MESH * first, spare)
        last, accuracy = variables.approximation.on(mesh.level), _SOLVER * first
        approximations = telescope(self._sampler, last, accuracy) if len(last) else []
        iterative = bool(len(last) and self._run.integrand.finest_level)
        bias = Errors(
            truncation=variables.error + variables.omitted,
            cubature=0 * first,
            finite_element=mesh.error + accuracy * iterative,
            rounding=meshes.rounding,
        )
        self._floor = np.where(self._stalled, bias.total, variables.omitted + bias.rounding)
        # Values from an iterative solver are only as accurate as their own stage needed.
        earlier = self.best.corrections if self.best and not iterative else ()
        total = TelescopingSum(self._sampler, approximations, mesh.offset, accuracy, earlier)
        missed = self._sample(total, bias, tolerance)
        if self._sampler.postponed:
            self._sampler.open_next_level()
        elif missed.any() and (reason := variables.reason or mesh.reason):
            self._stalled, self._reason = self._stalled | missed, self._reason or reason
            self._floor = np.where(missed, bias.total, self._floor)
        self._sampler.allowance = total.seconds / 4
        hopeless = (bias.rounding >= self._allowed) & (total.seconds > _HOPELESS_SECONDS)
        return self._finished(hopeless, bias.rounding, variables.omitted)

    def _sample(self, total: TelescopingSum, bias: Errors, tolerance: Callable[[], Floats]) -> Mask:
        """Add points until each error meets its tolerance. Returns where bias prevents that."""
        removable, refreshed = bias.total - self._floor, False
        while True:
            errors = replace(bias, cubature=total.half_width)
            self._estimate, self._error = total.value, errors.total
            now = tolerance()
            self._record_if_better(total, errors, now)
            missed = removable > ROOM * now
            goal = np.where(missed, removable / 2, 0.999 * now - removable)
            if (errors.cubature > goal).any():
                total.refine(goal)
                refreshed = False
            elif refreshed or not self._run.evidence.may_jump.any():
                return missed
            else:
                total.refresh_intervals()
                refreshed = True

    def _finished(self, hopeless: Mask, rounding: Floats, omitted: Floats) -> bool:
        """Whether the run has converged. If more stages cannot help, it is exhausted."""
        if not self._run.ranking.decays:
            raise Exhausted(self._run.ranking.reason or "The modes do not decay.")
        missed = self._error > self._allowed
        if not missed.any():
            return True
        if (~missed | hopeless | (self._error - self._floor <= self._goal())).all():
            k = missed.argmax()
            raise Exhausted(self._reason or floor_reason(rounding[k], omitted[k]))
        return False

    def _refutes(self, error: Floats) -> bool:
        """Whether the present estimate, with this error, and the recorded one do not overlap."""
        monitor = self._monitor
        return bool((np.abs(self._estimate - monitor.estimate) > error + monitor.error).any())

    def _record_if_better(self, total: TelescopingSum, errors: Errors, tolerance: Floats) -> None:
        monitor, met = self._monitor, self._error <= self._allowed
        old, new = (quotient(error, tolerance).max() for error in (monitor.error, self._error))
        only = total is self.best or (self._first and not self.best)
        if new < old or only or met.all() or self._refutes(self._error):
            integrand, level = self._run.integrand, self._meshes.finest
            width, cost = integrand.width(level), integrand.cost(level)
            anchor = Term((), float(total.offset[0]), 1, level, width, cost)
            self._terms = [anchor, *(correction.term() for correction in total.corrections)]
            self.best, self.known, self._standard_error = total, total.known, total.standard_error
            monitor.record(self._estimate, errors)
        if (met | (self._error_if_zero > 0)).all() and (reason := monitor.why_zero()):
            raise Exhausted(reason)
