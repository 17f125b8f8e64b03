"""What is wanted of each output, and what no run of its kind can give."""

from dataclasses import replace

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.integrand.outside import OutsideModel
from mdfem.problem.functional import Output
from mdfem.problem.problem import Problem
from mdfem.settings import Samples, Statistics

_OWN = ("quantiles", "above")
"""What an output may ask for itself."""


class Request:
    """An output's own levels or thresholds take the place of those of the run."""

    def __init__(self, problem: object, statistics: Statistics) -> None:
        self._problem = problem
        self._has_mesh = not isinstance(problem, Integrand)
        outputs = problem.columns if isinstance(problem, Problem) else {"functional": Output()}
        self._by_output: list[Statistics] = []
        self._keys = [f"statistics.{name}" for name in statistics.asked]
        for key, output in outputs.items():
            given = {name: own for name in _OWN if (own := getattr(output, name)) is not None}
            self._by_output.append(wanted := replace(statistics, **given))
            self._keys += [f"{key}.{name}" for name in given if getattr(wanted, name)]
        self.overall = replace(
            statistics,
            quantiles=[level for own in self._by_output for level in own.quantiles],
            above=[threshold for own in self._by_output for threshold in own.above],
        )
        """All that is wanted of any output."""

    def by_output(self, count: int) -> list[Statistics]:
        """Only a `Problem` has outputs with wishes of their own."""
        return self._by_output if self._has_mesh else self._by_output * count

    def refuse_unavailable(
        self, method: str, planned: bool, samples: Samples | None = None, evaluations: object = None
    ) -> None:
        outside = self._problem if isinstance(self._problem, OutsideModel) else None
        if evaluations is not None and not outside:
            raise InputError(
                f"evaluations={evaluations}: only those of a Model or of a UM-Bridge model are "
                "kept. Leave it unset."
            )
        if outside and outside.skips and planned:
            raise InputError(
                f"failures=skip: method={method} plans for a model that works everywhere. "
                "Use method=adaptive_mdfem."
            )
        if samples and samples.fields and not self._has_mesh:
            raise InputError("samples.fields: only a PDE has a solution u. Leave it unset.")
        if planned and self._keys:
            raise InputError(
                f"{self._keys[0]}: method={method} plans for the mean alone. "
                "Use method=adaptive_mdfem."
            )
        if self.overall.fields and not self._has_mesh:
            raise InputError("statistics.fields: only a PDE has a solution u. Leave it unset.")
