"""The estimate of a run and its error by source, as they change from round to round."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.core.account import Account
from mdfem.result import ErrorParts, OutputResult, Result, Step, Term
from mdfem.settings import Progress, Tolerance
from mdfem.support.deadline import note_estimate
from mdfem.types import Floats, Mask

ROOM = 0.9
"""Errors that no work can lower leave room for the others while below this share of a tolerance."""
UNFINISHED = "It had not finished."
ZERO = "0 meets no relative tolerance. Give an epsilon too."


@dataclass(frozen=True, eq=False)
class Errors:
    """An error estimate by its source. Each part has an entry for each output."""

    truncation: Floats
    cubature: Floats
    finite_element: Floats
    rounding: Floats

    @property
    def total(self) -> Floats:
        return self.truncation + self.cubature + self.finite_element + self.rounding

    @property
    def stochastic(self) -> Floats:
        """The error of integrating over the variables, as opposed to that of each solve."""
        return self.truncation + self.cubature

    def __mul__(self, factors: "Errors") -> "Errors":
        return Errors(**{name: own * vars(factors)[name] for name, own in vars(self).items()})

    def of(self, output: int) -> ErrorParts:
        return ErrorParts(**{name: float(own[output]) for name, own in vars(self).items()})


class Monitor:
    """Holds the latest estimate, compares its error with the tolerance, and keeps the history."""

    def __init__(
        self, integrand: Integrand, tolerance: Tolerance, account: Account, progress: Progress
    ) -> None:
        self.tolerance, self._account, self._progress = tolerance, account, progress
        self._outputs = integrand.outputs
        self.history: list[Step] = []
        self.estimate = np.zeros(integrand.columns)
        self.errors = Errors(*np.zeros((4, integrand.columns)))
        self._first_error = self.error
        self.report: Callable[[Result], None] | None = None
        """Is given the result so far, after each round."""

    @property
    def error(self) -> Floats:
        return self.errors.total

    @property
    def allowed(self) -> Floats:
        """The error that each output may have, at its latest estimate."""
        return self.tolerance.at(self.estimate)

    @property
    def within_tolerance(self) -> bool:
        return bool((self.error <= self.allowed).all())

    def record(self, estimate: Floats, errors: Errors, active_set_size: int | None = None) -> None:
        """Note the state after a round of work. With no `active_set_size`, the last one stays."""
        self.estimate, self.errors, account = estimate, errors, self._account
        note_estimate()
        if self.history:
            active_set_size = active_set_size or self.history[-1].active_set_size
        else:
            self._first_error = self.error
        work = account.cost, account.solves, account.seconds
        self.history.append(Step(float(estimate[0]), errors.of(0), *work, active_set_size))
        if self.report:
            self.report(self.result(UNFINISHED, ()))
        with np.errstate(all="ignore"):
            first, now = ((error / self.allowed).max() for error in (self._first_error, self.error))
        if 1 < now <= first < math.inf:
            self._progress(1 - math.log(now) / math.log(first))

    def why_zero(self) -> str | None:
        """The reason to stop, if an output has only a relative tolerance and seems to be 0.

        It seems so if 0 is still within its error when that has fallen a millionfold, or a
        hundredfold once a tenth of the time is spent. Like the budget, that goes by the clock.
        """
        if self._account.seconds < self._account.budget.seconds / 10:
            settled = self.error <= 1e-6 * self._first_error
            # A first mesh can be so far off that any later error looks small beside its own.
            settled &= 2 * self.errors.finite_element <= self.error
        else:
            settled = self.error <= 1e-2 * self._first_error
        for column in np.flatnonzero(self._may_be_zero & settled).tolist():
            return f"{self.name(column)} is 0 to within {self.error[column]:.1e}, and {ZERO}"
        return None

    @property
    def _may_be_zero(self) -> Mask:
        unmet = (self.tolerance.absolute == 0) & (self.error > self.allowed)
        return unmet & (np.abs(self.estimate) <= self.error)

    def name(self, column: int) -> str:
        """What to call an output at the start of a sentence."""
        return f"outputs.{self._outputs[column - 1]}" if column else "The answer"

    def result(self, reason: str | None, terms: Iterable[Term]) -> Result:
        """The last recorded state. It has converged unless there is a `reason` why not."""
        account, allowed, errors = self._account, self.allowed.tolist(), self.errors
        if self.history[-1].solves < account.solves:
            self.record(self.estimate, errors)
        if reason and ZERO not in reason and self._may_be_zero.any():
            name = self.name(int(self._may_be_zero.argmax()))
            reason = f"{reason} {name} may yet be 0, and {ZERO}"
        outputs = {
            name: OutputResult(
                float(self.estimate[k]), errors.of(k).total, allowed[k], errors.of(k)
            )
            for k, name in enumerate(self._outputs, start=1)
        }
        return Result(
            estimate=float(self.estimate[0]),
            epsilon=allowed[0],
            converged=reason is None,
            cost=account.cost,
            check_cost=account.check_cost,
            solves=account.solves,
            seconds=account.seconds,
            reason=reason,
            error_estimate=errors.of(0).total,
            error_parts=errors.of(0),
            active_set_size=self.history[-1].active_set_size,
            terms=tuple(terms),
            history=tuple(self.history),
            outputs=outputs,
        )


def floor_reason(rounding: float, omitted: float) -> str:
    """Why a run stops at the error that rounding, or the modes that a field omits, leave."""
    if omitted > rounding:
        return (
            f"The modes that the field leaves out may add up to {omitted:.1e}. "
            "Raise field.count or epsilon; a lognormal Matérn field with no count has them all."
        )
    return f"Rounding errors may reach {rounding:.1e}. Raise epsilon."
