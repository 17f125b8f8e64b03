"""The cubature sums of a plan, cut into tasks of similar cost that do not depend on the workers."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mdfem.cubature.gauss import off_anchor, tensor_product
from mdfem.cubature.pointsets import PointSets
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.anchored import Columns, anchored_term
from mdfem.parallel.workers import Workers
from mdfem.settings import Settings
from mdfem.support.deadline import DeadlineError, early_end, more_time
from mdfem.types import Floats, Variables

SECONDS_PER_CALL = 2e-4
SECONDS_PER_COORDINATE = 2e-8
_TASK_SECONDS = 0.05
_BATCH = 32
"""Fewer points than this would leave the batched solvers' lanes empty."""
_MOST_NUMBERS = 2**18
"""Coordinates held at a time."""


@dataclass(frozen=True)
class Job(ABC):
    """A cubature of F_ℓ(y) − F_ℓ(0), or of an anchored term, over some variables."""

    variables: Variables
    level: int

    @property
    @abstractmethod
    def points(self) -> int: ...

    @property
    def copies(self) -> int:
        """Replications."""
        return 1

    @property
    def calls(self) -> int:
        """Solves for each point of each replication."""
        return 1

    @abstractmethod
    def share(self, integrand: Integrand, start: int, stop: int) -> Floats:
        """What the points `start` to `stop` add to each replication."""


@dataclass(frozen=True)
class Projected(Job):
    """Some coordinates of a deterministic rule of 2^m points."""

    sets: PointSets
    m: int
    columns: Columns

    @property
    def points(self) -> int:
        return self.sets.size(self.m)

    def share(self, integrand: Integrand, start: int, stop: int) -> Floats:
        y = self.sets.points(self.columns[-1] + 1, self.m, None, start, stop)[:, self.columns]
        return (
            integrand.change(self.variables, y, self.level)[:, 0].sum(keepdims=True) / self.points
        )


@dataclass(frozen=True)
class Replicated(Job):
    """Independent copies of a randomised rule. Those of different terms are independent too."""

    sets: PointSets
    m: int
    replications: int
    anchored: bool

    @property
    def points(self) -> int:
        return self.sets.size(self.m)

    @property
    def copies(self) -> int:
        return self.replications

    @property
    def calls(self) -> int:
        return 2 ** len(self.variables) - 1 if self.anchored else 1

    def share(self, integrand: Integrand, start: int, stop: int) -> Floats:
        u, term = self.variables, self.variables if self.anchored else ()
        streams = ((copy, *term) for copy in range(self.replications))
        y = np.vstack([self.sets.points(len(u), self.m, key, start, stop) for key in streams])
        if self.anchored:
            values = anchored_term(integrand, u, y, self.level)
        else:
            values = integrand.change(u, y, self.level)[:, 0]
        return values.reshape(self.replications, -1).sum(axis=1) / self.points


@dataclass(frozen=True)
class Product(Job):
    """A tensor product of Gauss rules, without their nodes at the anchor."""

    nodes: tuple[int, ...]

    @property
    def points(self) -> int:
        return math.prod(n - n % 2 for n in self.nodes)

    def share(self, integrand: Integrand, start: int, stop: int) -> Floats:
        y, w = tensor_product([off_anchor(n, integrand.measure) for n in self.nodes], start, stop)
        return (w * integrand.change(self.variables, y, self.level)[:, 0]).sum(keepdims=True)


_Piece = tuple[int, Job, int, int]
"""A job's number, the job, and the start and stop of some of its points."""


class Runner:
    """Runs jobs in order, reports progress, and stops when the time budget is spent."""

    def __init__(self, workers: Workers, settings: Settings, work: float) -> None:
        self._workers, self._settings = workers, settings
        self._expected, self._work = work, 0.0
        self.solves = 0
        self.late: str | None = None
        """Why the plan was left unfinished, if it was."""

    def run(self, jobs: Iterable[Job]) -> Iterator[Floats]:
        """The value of each job by replication. If it gets `late`, those that were finished."""
        for _, shares in groupby(self._shares(jobs), key=lambda share: share[0]):
            total, error, finished = np.zeros(1), np.zeros(1), False
            for _, values, last in shares:
                # Knuth's two-sum keeps what each addition rounds off.
                new = total + values
                error = error + (total - (new - (new - total))) + (values - (new - total))
                total, finished = new, last
            if finished:
                yield total + error

    def _shares(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Floats, bool]]:
        tasks = _tasks(() if self.late else jobs, self._workers.integrand)
        try:
            for shares, solves, work in self._workers.map(_perform, tasks):
                self.solves, self._work = self.solves + solves, self._work + work
                self._settings.progress(min(1.0, self._work / self._expected))
                yield from shares
                if self._work < self._expected * (1 - 1e-9) and (reason := self._overrun()):
                    self.late = reason
                    return
        except DeadlineError as stop:
            self.late = str(stop)

    def _overrun(self) -> str | None:
        has, used = self._settings.budget.seconds, time.perf_counter() - self._settings.started
        whole = used * self._expected / (self._work or self._expected)
        return early_end() or (f"The time ran out. {more_time(has, whole)}" if used > has else None)


def _tasks(jobs: Iterable[Job], integrand: Integrand) -> Iterator[list[_Piece]]:
    task, load = list[_Piece](), 0.0
    for number, job in enumerate(jobs):
        dimension = len(job.variables)
        each = integrand.seconds(job.level) + dimension * SECONDS_PER_COORDINATE
        each *= job.copies * job.calls
        step = min(max(_BATCH, _TASK_SECONDS / each), _MOST_NUMBERS / job.copies / dimension)
        step = 2 ** max(0, math.floor(math.log2(step)))
        for start in range(0, job.points, step):
            stop = min(job.points, start + step)
            task.append((number, job, start, stop))
            load += (stop - start) * each + (job.calls + job.copies) * SECONDS_PER_CALL
            if load >= _TASK_SECONDS:
                yield task
                task, load = [], 0.0
    if task:
        yield task


def _perform(
    integrand: Integrand, task: list[_Piece]
) -> tuple[list[tuple[int, Floats, bool]], int, float]:
    """Each piece's share and whether it is its job's last; then the solves and the work."""
    shares, solves, work = [], 0, 0.0
    for number, job, start, stop in task:
        shares.append((number, job.share(integrand, start, stop), stop == job.points))
        count = (stop - start) * job.copies * job.calls
        solves, work = solves + count, work + count * 2 ** (integrand.d_prime * job.level)
    return shares, solves, work
