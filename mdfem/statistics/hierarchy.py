"""P(F > t) as a telescoping sum over ever better models A₀, A₁, …:

    P(F > t) ≈ P(A₀ > t) + Σ_k E[g(A_k − t) − g(A_(k−1) − t)].

A₀ takes most of the points. The corrections use a smoothed step g, so that a few solves show them,
as in Giles, Nagapetyan and Ritter, "Multilevel Monte Carlo approximation of distribution functions
and densities". Halving the width of g shows the error of that. Two such differences, the steps to
a finer mesh and to more variables, measure the bias. The sum has one of three forms:

- If the surrogate is close to F, it is A₀, and one correction leads to the best model.
- If not, A₀ is the coarsest mesh that is close to F, and all the steps are its corrections.
- Smoothing needs a density. So where F may jump there is no correction, and A₀ itself is refined.
"""

import math
from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.approximations import ControlVariate, Sampled
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import UNSEEN, half_width_of_sum, standard_error, student_factor
from mdfem.methods.core.extrapolation import indicated_error
from mdfem.methods.core.monitor import floor_reason
from mdfem.statistics.discretisation import MESH, OMITTED, VARIABLES, Discretisation, Step
from mdfem.statistics.ensemble import REPLICATIONS, Ensemble
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.tails import Tails, Target
from mdfem.support.deadline import Exhausted

_FIRST_M, _CORRECTION_M = 6, 3
"""The first model and each correction start with about 2^m values in each replication.
The images of a point under the mixture all count, since those in a tail tell more than others."""
_MET = 8
"""So many points of a correction must come up to a smoothed step for it to be believed."""


class Exceedance(NamedTuple):
    """An estimate of P(F > t)."""

    value: float
    sampling: dict[Ensemble, float]
    """The error that more points would lower, by the sample that needs them."""
    bias: dict[str, float]
    """The error that a finer mesh, or more variables, would lower."""

    @property
    def error(self) -> float:
        return sum(self.sampling.values()) + sum(self.bias.values())


class Hierarchy:
    """The samples of the sum: `first` is that of A₀, and each of `corrections` has two models."""

    def __init__(
        self, groundwork: Groundwork, targets: Sequence[Target], surrogate: ChaosExpansion | None
    ) -> None:
        self._groundwork, self._choice = groundwork, Discretisation.first(groundwork)
        self._smooth = not groundwork.integrand.rough[[own.output for own in targets]].any()
        self._sampled: dict[Hashable, Ensemble] = {}
        while True:
            model, self._control = self._choice.model, self._control_variate(surrogate)
            self.tails = tails = Tails(groundwork, self._control or model, targets)
            self._steps, self.corrections = self._samples(self._choice, [])
            too_coarse = MESH in self._steps and not tails.close(self._steps[MESH])
            if too_coarse and not groundwork.run.why_unavailable(model.level + 2):
                self._choice = self._after([self._steps[MESH]])
            elif self._control and not tails.close(self.corrections[0]):
                surrogate = None
            else:
                break
        self.first = self._alone(self._control or model)

    def refine(self, kind: str) -> None:
        """Go on to a finer mesh, or to more variables. If that cannot be had, nothing changes."""
        if kind == OMITTED:
            raise Exhausted(floor_reason(0, self._groundwork.ranking.omitted.max()))
        earlier = [pair for pair in self.corrections if pair not in self._steps.values()]
        on_next_mesh = self._steps[kind].sample.solved[0].level > self._choice.model.level
        taken = [self._steps[own] for own in [MESH] * on_next_mesh + [kind]]
        choice = self._after(taken)
        steps, corrections = self._samples(choice, earlier + taken)
        self.first = self.first if self._smooth else self._alone(choice.model)
        self._choice, self._steps, self.corrections = choice, steps, corrections

    def grow(self, ensemble: Ensemble, doublings: int) -> None:
        in_sum = ensemble in [self.first, *self.corrections]
        with nullcontext() if in_sum else self._groundwork.account.checking():
            ensemble.grow(ensemble.sample.m + doublings)

    def above(self, target: Target, t: float) -> Exceedance:
        """The width of g falls like n^(−1/5), as that of a kernel density estimate does."""
        groundwork, k = self._groundwork, target.output
        law = self.first.law(k)
        terms = {self.first: law.above(t)}
        p = float(terms[self.first].mean())
        side, tail = (1, p) if p < 0.5 else (-1, 1 - p)
        scale = law.bandwidth(target.level_in(law, groundwork))
        scale = scale or groundwork.rtol * groundwork.deviation[k]
        kinds = {pair: kind for kind, pair in self._steps.items()}
        sampling, bias = {self.first: 0.0}, {}
        for pair in dict.fromkeys([*self.corrections, *kinds]):
            width = scale * 2 ** ((self._start(_CORRECTION_M) - pair.sample.m) / 5)
            wide, step = (pair.difference(k, t, h) for h in (width, width / 2))
            # Two models that have hardly been in the tail are not thereby known to agree on it.
            met = max(pair.law(k, m).beyond(t - side * width, side > 0) for m in (0, 1))
            unseen = tail * (max(0, 1 - met / _MET) if self._smooth else UNSEEN / max(met, UNSEEN))
            sampling[pair] = 0.0
            if pair in self.corrections:
                terms[pair], sampling[pair] = step, abs((wide - step).mean()) / 2 + unseen
            if pair in kinds:
                finer, shown = pair.sample.solved[-1], abs(float(step.mean()))
                factor = self._choice.tail(finer, self._size(pair)) + (not self._smooth)
                noise = float(student_factor(REPLICATIONS - 1) * standard_error(step))
                bias[kinds[pair]] = factor * shown * (shown > noise)
                sampling[pair] += factor * (max(noise, unseen) + shown * (shown <= noise))
        # Two errors are known only as shifts of F. The density at t is about tail/(2·scale).
        shifts = {OMITTED: self._choice.omitted * groundwork.deviation[k]}
        if MESH in bias:
            shifts[MESH] = indicated_error(groundwork.integrand, self._choice.model.level + 1)[0][k]
        for kind, shift in shifts.items():
            bias[kind] = max(bias.get(kind, 0), tail * min(1, shift / (2 * scale or 1)))

        errors = standard_error(np.array([*terms.values()]))
        half_width = half_width_of_sum(list(errors[:, None]), REPLICATIONS)
        for ensemble, part in zip(terms, half_width * quotient(errors, errors.sum()), strict=True):
            sampling[ensemble] += part
        sampling[self.first] = math.hypot(sampling[self.first], UNSEEN / self.first.sample.size)
        return Exceedance(float(np.mean([*terms.values()], axis=1).sum()), sampling, bias)

    def _samples(
        self, choice: Discretisation, earlier: list[Ensemble]
    ) -> tuple[dict[str, Ensemble], list[Ensemble]]:
        """The steps from a choice that measure its bias, and the corrections in the sum."""
        groundwork, mixture, wanted = self._groundwork, self.tails.mixture, choice.steps()
        summed, m = self._smooth and not self._control, self._start(_CORRECTION_M)
        with nullcontext() if summed else groundwork.account.checking():
            steps = {kind: self._ensemble(step, m) for kind, step in wanted.items()}
        if not self._control:
            return steps, [*earlier, *steps.values()] * summed
        best = wanted[VARIABLES].finer if VARIABLES in wanted else choice.model
        best = best.on(choice.model.level + (MESH in wanted))
        return steps, [Ensemble(groundwork, mixture, [self._control, best], m)]

    def _ensemble(self, step: Step, m: int) -> Ensemble:
        """A step that has been sampled before keeps its points."""
        key = self.tails.mixture, *((model.level, len(model)) for model in step)
        if key not in self._sampled:
            self._sampled[key] = Ensemble(self._groundwork, self.tails.mixture, step, m)
        return self._sampled[key]

    def _control_variate(self, surrogate: ChaosExpansion | None) -> ControlVariate | None:
        """The surrogate as a model, with F(0) from the finer mesh, if it is much cheaper."""
        groundwork, model = self._groundwork, self._choice.model
        if surrogate is None or not (surrogate.variables and self._smooth):
            return None
        integrand, coordinates = groundwork.integrand, groundwork.ranking.coordinates
        offset = groundwork.anchor - integrand.anchor(model.level + (MESH in self._choice.steps()))
        control = ControlVariate(surrogate, coordinates(surrogate.variables), offset)
        return control if 2 * control.seconds(integrand) < model.seconds(integrand) else None

    def _alone(self, model: Sampled) -> Ensemble:
        """The bound for thresholds that are never passed rests on unshifted points alone."""
        tails = self.tails
        if any(map(tails.reached, tails.targets)):
            return Ensemble(self._groundwork, tails.mixture, [model], self._start(_FIRST_M))
        return Ensemble(self._groundwork, tails.plain, [model], _FIRST_M)

    def _start(self, m: int) -> int:
        """The m with which a sample of the mixture has about as many values as a plain one."""
        return max(1, m - int(math.log2(len(self.tails.mixture))))

    def _after(self, steps: Sequence[Ensemble]) -> Discretisation:
        choice = self._choice
        for step in steps:
            choice = choice.refined(step.sample.solved[-1], self._size(step))
        return choice

    def _size(self, pair: Ensemble) -> float:
        """The mean distance between two models, in standard deviations."""
        sizes = [pair.distances(k).mean() for k in range(self._groundwork.integrand.columns)]
        return float(quotient(np.array(sizes), self._groundwork.deviation).max())
