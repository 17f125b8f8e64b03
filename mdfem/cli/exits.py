"""How jobs and commands end: outcomes, exit codes and complaints."""

import sys
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from mdfem.errors import BudgetError, InputError, MdfemError

CANCELLED = "cancelled"
"""The `problem` of a job that was taken out of a batch system."""


class Exit(IntEnum):
    """A signal gives 128 plus its number."""

    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    NOT_LOGGED = 4


class JobError(MdfemError):
    """The failure of one job, as Hydra's sweepers and callbacks see it."""


@dataclass(frozen=True)
class Outcome:
    """How a job ended."""

    folder: Path
    record: dict[str, Any] | None = None
    problem: str | None = None
    """Why there is no record, or why it is not in the store."""
    skipped: bool = False

    @property
    def value(self) -> float:
        """What Hydra's sweepers and callbacks are given: the estimate, or a plan's cost."""
        if self.record is None:
            raise JobError(self.problem)
        return self.record["cost" if self.record["kind"] == "plan" else "estimate"]

    @property
    def exit(self) -> Exit:
        if self.record is None:
            return Exit.FAILED
        if self.problem:
            return Exit.NOT_LOGGED
        return Exit.NOT_CONVERGED if self.record["converged"] is False else Exit.OK


def exit_for(error: BaseException) -> Exit:
    return Exit.BAD_INPUT if isinstance(error, InputError | BudgetError) else Exit.FAILED


def complain(message: object, level: str = "error") -> None:
    sys.stdout.flush()
    print(f"mdfem: {level}: {message}", file=sys.stderr, flush=True)


def warn(message: object) -> None:
    complain(message, "warning")
