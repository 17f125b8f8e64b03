"""A cautious guess at the error of a planned run, which decides whether the run warns."""

import math
from collections.abc import Iterator
from itertools import pairwise

from mdfem.integrand.base import Integrand
from mdfem.result import Result

_MOST_GAIN = 3.0
"""The most that the larger of two plans is trusted to divide the error by. Small rules fall well
short of their planned rate, and their errors are erratic."""
_LEAST_MESH_GAIN = 1.5
_STANDARD_ERRORS = 3
_SPARE_BYTES = 1e9
"""The most memory for a mesh that serves only as a check."""


def compared_levels(integrand: Integrand, level: int) -> range:
    """The levels whose values at y = 0 show the mesh error on `level`."""
    if level == 0 and integrand.finest_level and integrand.memory(1) <= _SPARE_BYTES:
        return range(2)
    return range(max(0, level - 2), level + 1)


def doubts(integrand: Integrand, result: Result, probe: Result, ratio: float) -> Iterator[str]:
    """Warnings for a run that took `ratio` times the solves of its probe."""
    if not result.converged:
        return
    level, noise = result.terms[0].level, result.standard_error or 0.0
    change = abs(_random_part(integrand, result) - _random_part(integrand, probe))
    gain = min(_MOST_GAIN, max(2.0, ratio)) if ratio > 0.5 else max(1 / _MOST_GAIN, ratio)
    cubature = max(
        (
            change / abs(gain - 1),
            f"the plan for epsilon={probe.epsilon:.3g} differs by {change:.2g}",
        ),
        (_STANDARD_ERRORS * noise, f"the standard error is {noise:.2g}"),
    )
    mesh, omitted = _mesh_error(integrand, level), float(integrand.omitted()[0])
    signs = [
        cubature,
        (mesh, f"the mesh error at y = 0 is about {mesh:.2g}"),
        (omitted, f"the modes that the field leaves out add about {omitted:.2g}"),
    ]
    found = []
    if sum(size for size, _ in signs) > result.epsilon:
        found = [text for size, text in signs if size > result.epsilon / len(signs)]
    if integrand.finest_level and len(compared_levels(integrand, level)) == 1:
        found.append("the mesh is too large to be checked against a finer one")
    if found:
        yield (
            f"The error may exceed epsilon={result.epsilon:g}: {', and '.join(found)}. A plan "
            "holds only up to a constant; method=adaptive_mdfem measures the error."
        )


def _random_part(integrand: Integrand, result: Result) -> float:
    return result.estimate - float(integrand.anchor(result.terms[0].level)[0])


def _mesh_error(integrand: Integrand, level: int) -> float:
    """At the rate that three levels show, since a jump can hold it far below τ. Else at rate 1."""
    values = [float(integrand.anchor(each)[0]) for each in compared_levels(integrand, level)]
    noise = 2 * integrand.rounding(level) * abs(values[-1])
    steps = [abs(fine - coarse) - noise for coarse, fine in pairwise(values)]
    if not steps or steps[-1] <= 0:
        return 0.0
    gain = steps[0] / steps[1] if len(steps) == 2 else 2.0
    gain = min(max(gain, _LEAST_MESH_GAIN), math.exp2(min(integrand.tau, 60)))
    return steps[-1] / (gain - 1) * (gain if level == 0 else 1)
