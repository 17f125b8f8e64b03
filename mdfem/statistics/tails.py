"""What to sample for quantiles and probabilities: the mixture, and a chain of models.

Mesh and variables are chosen as for a mean, that of a smoothed step at each point of interest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.approximations import Approximation, Control, ControlVariate, Sampled
from mdfem.methods.sampling.sampler import Sampler
from mdfem.settings import Tolerance
from mdfem.statistics.derived import Change, Derived, Source, shifted
from mdfem.statistics.ensemble import Empirical, Ensemble, step
from mdfem.statistics.mixture import Mixture
from mdfem.statistics.study import Study
from mdfem.statistics.variance import VarianceEstimate
from mdfem.types import Floats, Variables

RAREST = 1e-4
"""Probabilities are wanted relative to at least this."""
_RUNGS = (0.1, 0.01, 1e-3, RAREST)
"""The tails that the pilots reach in turn."""
_PILOT_VARIABLES, _SHIFTED_VARIABLES = 256, 32
_PILOT_SECONDS, _PILOT_M = 0.005, (4, 8)
_RESOLVED, _CLOSE = 0.05, 0.15
"""In standard deviations, the errors at 0 and elsewhere.

On coarser meshes, F may lie wholly to one side of a step.
"""
_MET, _MOST_TURNS = 0.25, 64
"""The share of a pilot that should meet each step, and the most copies of a point to that end."""
_FARTHEST = 16.0
"""The most by which a threshold's distance from all values is taken to shrink its bias."""


class Target(NamedTuple):
    """The quantile of an output at a `level`, or else its probability of passing a `threshold`."""

    output: int
    level: float | None
    threshold: float = 0.0

    def level_in(self, law: Empirical) -> float:
        return self.level or float(np.clip(law.cdf(self.threshold), RAREST, 1 - RAREST))


class Chain(NamedTuple):
    models: list[Sampled]
    """From the cheapest to the best."""
    bias: Floats
    """For each target, the error in probability of the best."""
    reason: str | None = None


class Steps(Derived):
    """For each point t, the weighted step from 0 to 1 as F goes out past t into the nearer tail."""

    def __init__(self, tails: "Tails", places: Floats, widths: Floats, sizes: Floats) -> None:
        """The `widths` of lower tails are negative."""
        source: Source = tails.study.source
        super().__init__(source, np.array([target.output for target in tails.targets]), sizes)
        self._mixture, self._reference, self._base = tails.mixture, tails.reference, tails.level
        self._places, self._widths = places, widths
        self._turns = tails.turns(places, widths)
        self.solves_per_value, self.uniform_levels = self._turns * len(tails.mixture), False

    def on(self, level: int) -> Change:
        return shifted(self.inner, level, self._reference, self.source.accuracy)

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        names = np.array(variables)
        y, weights = self._mixture.spread(names, self._mixture.turned(names, points, self._turns))
        steps = step((change(variables, y)[:, self._origins] - self._places) / self._widths)
        return (
            (weights[:, None] * steps).reshape(self.solves_per_value, len(points), -1).mean(axis=0)
        )

    def first_level(self, variable: int | None = None) -> int:
        return max(self._base, super().first_level(variable))

    def _mesh_scales(self) -> Floats:
        return 2 * np.abs(self._widths)


@dataclass(frozen=True, eq=False)
class _SurrogateSteps:
    """The steps of a surrogate, as a control whose mean is never used."""

    steps: Steps
    surrogate: Control
    mean: Floats
    seconds: float
    variables: Variables

    def __call__(self, variables: Variables, points: Floats) -> Floats:
        """At 0 it is the meshes' anchor. An offset would pass for variance at weighted points."""
        values = self.steps.values(self.surrogate, variables, points)
        return np.where(points.any(axis=1, keepdims=True), values, self.steps.anchor(0))


class Tails:
    """Values are taken less `reference`, and so are the thresholds of the targets."""

    def __init__(self, study: Study, known: VarianceEstimate, targets: Sequence[Target]) -> None:
        self.study, self.level = study, study.resolving_level(_RESOLVED)
        self.reference = study.integrand.anchor(self.level)
        # F comes back as a change from F(0), and a value equal to a threshold must not pass it.
        shift = 8 * np.finfo(float).eps * np.abs(self.reference) - self.reference
        self.targets = [t._replace(threshold=t.threshold + shift[t.output]) for t in targets]
        self._surrogate, self._close = self._model_of(known.surrogate), not known.sampled
        plain = Mixture.plain(study.integrand.measure, study.ranking.variables[1:2])
        self._resolve(plain, _CLOSE * study.source.deviation)
        self.pilot, self.mixture = self._explore()
        while self._resolve(self.mixture, self._room()):
            self.pilot, self.mixture = self._explore()

    def _resolve(self, mixture: Mixture, allowed: Floats) -> bool:
        """Raise `level` until the next moves F by no more than this at most random points.

        F(0) may be right on a mesh that has the tails in the wrong place. True if it was raised.
        """
        study, first, finest = self.study, self.level, self.study.integrand.finest_level
        varies = np.flatnonzero(study.source.deviation).tolist()
        while self.level < finest and not study.run.why_unavailable(self.level + 1):
            models = [study.ranking.leading(_PILOT_VARIABLES, self.level + k) for k in (0, 1)]
            values = Ensemble(study, mixture, models, self.reference, 1).values
            if all(
                np.quantile(np.abs(values(k, 1) - values(k)), 0.9) <= allowed[k] for k in varies
            ):
                break
            self.level += 1
        return self.level > first

    def _room(self) -> Floats:
        """How far a mesh may move each output, for a pilot that meets no step to be believed."""
        room = np.full(len(self.reference), np.inf)
        deviation = self.study.source.deviation
        for target in (target for target in self.targets if deviation[target.output]):
            place, width = self._step(self.pilot, target)[:2]
            least = self.study.rtol * deviation[target.output]
            gap = abs(target.threshold - place) if target.level is None else least
            room[target.output] = min(room[target.output], max(abs(width), gap) / 4)
        return room

    @property
    def beyond_reach(self) -> bool:
        """Whether all targets are thresholds that no point of the pilot came up to."""
        return all(
            t.level is None and self.pilot.of(t.output).cdf(t.threshold) in (0, 1)
            for t in self.targets
        )

    def turns(self, places: Floats, widths: Floats) -> int:
        """How many points must stand for each of a bias pilot's, for some to meet every step."""
        shares = [
            np.mean((self.pilot.values(target.output) - place) / width > -1)
            for target, place, width in zip(self.targets, places, widths, strict=True)
            if target.level or 0 < self.pilot.of(target.output).cdf(target.threshold) < 1
        ]
        return round(_MET / max(min([_MET, *shares]), _MET / _MOST_TURNS))

    def _model_of(self, surrogate: ChaosExpansion | None) -> ControlVariate | None:
        """None unless it is much cheaper than a solve."""
        integrand, ranking = self.study.integrand, self.study.ranking
        if surrogate is None or not (surrogate.variables and integrand.d_prime):
            return None
        model = ControlVariate(
            surrogate, ranking.coordinates(surrogate.variables), 0 * surrogate.mean
        )
        solve = ranking.leading(len(surrogate.variables), self.level).seconds(integrand)
        return model if 2 * model.seconds(integrand) < solve else None

    def _explore(self) -> tuple[Ensemble, Mixture]:
        """Pilots on a cheap model, each aimed at the tails that the one before it reached."""
        study, cheap = self.study, self._surrogate if self._close else None
        model = cheap or study.ranking.leading(_PILOT_VARIABLES, self.level)
        shifted = min(_SHIFTED_VARIABLES, 1 + model.coordinates.max())
        mixture = Mixture.plain(study.integrand.measure, study.ranking.variables[1 : 1 + shifted])
        m = int(np.clip(np.log2(_PILOT_SECONDS / 16 / model.seconds(study.integrand)), *_PILOT_M))
        for rung in _RUNGS:
            pilot, tails = Ensemble(study, mixture, [model], self.reference, m), []
            y = pilot.sample.points()
            for target in self.targets:
                law, values = pilot.of(target.output), pilot.values(target.output)
                level = target.level_in(law)
                if (size := min(level, 1 - level)) <= _RUNGS[0]:
                    edge = law.quantile(min(max(level, rung), 1 - rung))
                    inside = values <= edge if level < 0.5 else values >= edge
                    tails.append((size, y[inside], pilot.sample.weights[inside]))
            tails.sort(key=lambda tail: tail[0])
            mixture = mixture.towards([tail[1:] for tail in tails])
            if not tails or tails[0][0] >= rung:
                break
        return pilot, mixture

    def chain(self, laws: Ensemble, allowed: Floats) -> Chain:
        """Models whose last has a bias within `allowed`, if F is distributed about as in `laws`."""
        study, integrand = self.study, self.study.integrand
        whole = _PILOT_VARIABLES >= len(study.ranking) == integrand.dimension
        exact = whole and not (integrand.finest_level or self._surrogate)
        # An output that has never moved shows no bias to measure.
        if exact or not study.source.deviation[[t.output for t in self.targets]].any():
            return Chain([study.ranking.leading(_PILOT_VARIABLES, self.level)], 0 * allowed)
        places, widths, sizes, far = np.array([self._step(laws, one) for one in self.targets]).T
        steps, found = Steps(self, places, widths, sizes), list[Sampled]()
        smooth = integrand.d_prime and not any(_has_atoms(laws.of(t.output)) for t in self.targets)
        control = None
        if self._surrogate:
            polynomial = self._surrogate.control
            seconds = steps.solves_per_value * polynomial.seconds
            steps.anchor(0)
            control = _SurrogateSteps(steps, polynomial, sizes, seconds, polynomial.variables)

        def note(sampler: Sampler, last: Approximation, accuracy: Floats) -> list[Sampled]:
            """With nothing to sum over, the estimator finds the bias alone."""
            found[:] = study.telescope(sampler, last, accuracy, control) if smooth else [last]
            return []

        means = study.estimate(steps, Tolerance(allowed * far, 0 * allowed), note)
        models = [self._own(one) for one in found if isinstance(one, Approximation)]
        models = models or [study.ranking.leading(1, self.level)]
        # The first model needs far more points than a pilot of smoothed steps can show.
        if smooth and self._surrogate and (self._close or len(models) < len(found)):
            models.insert(0, self._surrogate)
        return Chain(models, means.error / far, means.reason)

    def _own(self, model: Approximation) -> Sampled:
        """The same model with the coordinates that the run's own ranking gives its variables."""
        coordinates = np.sort(self.study.ranking.coordinates(model.variables.tolist()))
        return Approximation(
            model.level, coordinates, self.study.ranking.variables[coordinates + 1]
        )

    def _step(self, laws: Ensemble, target: Target) -> tuple[float, float, float, float]:
        """Its place, signed width and mean, and by how much less bias a threshold beyond it has."""
        law = laws.of(target.output)
        level = target.level_in(law)
        width = law.bandwidth(level) or 1e-3 * self.study.source.deviation[target.output]
        place, far = law.quantile(level), 1.0
        if target.level is None and RAREST < level < 1 - RAREST:
            place = target.threshold
        elif target.level is None:
            far = min(1 + abs(target.threshold - place) / width, _FARTHEST)
        return place, width if level > 0.5 else -width, min(level, 1 - level), far


def _has_atoms(law: Empirical) -> bool:
    """Whether some value recurs. No smoothed step then stands for the true one."""
    return bool((law.values[4:] == law.values[:-4]).any())
