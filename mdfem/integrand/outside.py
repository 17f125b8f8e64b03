"""What a Python `Model` and one behind a server share: their evaluations may be dear, or fail."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from mdfem.errors import InputError
from mdfem.inputs.uncertainty import FAR, Realisations
from mdfem.integrand.evaluations import EvaluationFile
from mdfem.integrand.named import NamedIntegrand
from mdfem.support.checks import check_choice
from mdfem.types import Floats, Mask, Variables


class OutsideModel(NamedIntegrand):
    """A subclass says what one call of the model gives."""

    remedy = "With failures=skip, such inputs are left out."
    file: EvaluationFile | None = None
    vectorized = False
    """Whether one call takes many points."""
    calls_made = 0
    """Those that it takes to learn what the outputs are."""

    def _take_options(self, smooth: bool, failures: str, prefix: str = "") -> None:
        if not isinstance(smooth, bool):
            raise InputError(f"{prefix}smooth={smooth!r}: give True or False.")
        check_choice(f"{prefix}failures", failures, ("stop", "skip"))
        self.smooth, self.skips = smooth, failures == "skip"
        self.filled_anchors: dict[int, Floats] = {}
        """The anchors of the model with constants in the place of its failures."""

    @abstractmethod
    def for_run(self) -> Self:
        """A copy for one run, with nothing that an earlier run has computed."""

    @abstractmethod
    def call(self, some: Realisations, level: int) -> Floats:
        """The outputs from the model itself, of shape (points, outputs)."""

    @property
    def main_output(self) -> str:
        """What a table calls the first output."""
        return "output"

    @property
    def dear(self) -> bool:
        """Whether an evaluation takes long enough to be worth keeping without being asked to."""
        return True

    @property
    def rough(self) -> Mask:
        """A discrete law makes even a smooth function jump in the variables."""
        return np.full(self.columns, not (self.smooth and self.uncertainty.smooth))

    def description(self) -> dict[str, Any]:
        """What must agree for stored evaluations to serve. The laws count by their values."""
        variables = np.arange(1, len(self.uncertainty.names) + 1)
        points = np.outer([-0.45, 0.1, 0.4], 1 - 0.5 / variables)
        inputs = self.uncertainty.at(variables, points).inputs
        return {"inputs": [[name, own.tolist()] for name, own in inputs.items()]}

    def keep_evaluations(self, path: Path) -> None:
        """From now on read them from this file, and add new ones to it."""
        anchor = self.uncertainty.at(np.array([1]), np.zeros((1, 1)))
        self.file = EvaluationFile(path, self.description(), anchor)
        self.file.check(self.call)

    def values_or_nan(self, variables: Variables, points: Floats, level: int) -> Floats:
        """F itself. With `failures=skip`, a point where any output fails has NaN for all."""
        if not self.skips:
            return self.values(variables, points, level)
        realisations = self.uncertainty.at(np.array(variables), points)
        values = self.evaluate(realisations, level, np.zeros(self.columns))
        return np.where(np.isfinite(values).all(axis=1, keepdims=True), values, np.nan)

    def _outputs_of(
        self, calls: Sequence[Realisations], level: int, map_: Callable[..., Iterable[Any]] = map
    ) -> Iterable[Floats]:
        if self.file is None:
            return map_(lambda some: self.call(some, level), calls)
        return self.file.values(calls, level, self.call, self._may_fail, map_)

    def _may_fail(self, some: Realisations) -> bool:
        """Whether the run goes on if the model fails here, as it does far out in a tail."""
        return self.skips or any(
            ((some.inputs[name] < low) | (some.inputs[name] > high)).any()
            for name, (low, high) in self._usual.items()
        )

    @cached_property
    def _usual(self) -> dict[str, Floats]:
        """The least and the greatest value of each random input at normal scores within ±`FAR`."""
        laws = self.uncertainty.laws
        return {name: law.at_score(np.array([-FAR, FAR])) for name, law in laws.items()}
