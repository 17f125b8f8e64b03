"""The cubature sums of a plan, cut into tasks of similar cost that do not depend on the workers."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfem.cubature.gauss import off_anchor, tensor_product
from mdfem.cubature.pointsets import PointSets
from mdfem.integrand.base import Integrand
from mdfem.methods.core.account import Account
from mdfem.methods.core.arithmetic import power_of_two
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
"""The most coordinates that are held at a time."""


@dataclass(frozen=True)
class QmcJob:
    """The mean of F(y) − F(0) on one mesh level over 2^m points in some variables."""

    variables: Variables
    level: int
    sets: PointSets
    m: int
    columns: Columns | None = None
    """The coordinates of the deterministic rule to use, or None for a randomised rule."""
    replications: int = 1
    anchored: bool = False
    """True takes the mean of the anchored term F_u instead, with a randomisation of its own."""

    @property
    def points(self) -> int:
        return self.sets.size(self.m)

    def partial_sum(self, integrand: Integrand, start: int, stop: int) -> Floats:
        """What the points `start` to `stop` add to the mean of each replication."""
        u, columns = self.variables, self.columns
        if columns:
            y = self.sets.points(columns[-1] + 1, self.m, None, start, stop)[:, columns]
        else:
            streams = ((r, *u) if self.anchored else (r,) for r in range(self.replications))
            y = np.vstack([self.sets.points(len(u), self.m, key, start, stop) for key in streams])
        if self.anchored:
            values = anchored_term(integrand, u, y, self.level)
        else:
            values = integrand.change(u, y, self.level)[:, 0]
        return values.reshape(self.replications, -1).sum(axis=1) / self.points


@dataclass(frozen=True)
class GaussJob:
    """The sum of F(y) − F(0) over a product of Gauss rules, without their nodes at the anchor."""

    variables: Variables
    level: int
    nodes: tuple[int, ...]
    replications = 1
    anchored = False

    @property
    def points(self) -> int:
        return math.prod(n - n % 2 for n in self.nodes)

    def partial_sum(self, integrand: Integrand, start: int, stop: int) -> Floats:
        y, w = tensor_product([off_anchor(n, integrand.measure) for n in self.nodes], start, stop)
        return (w * integrand.change(self.variables, y, self.level)[:, 0]).sum(keepdims=True)


Job = QmcJob | GaussJob


class _Slice(NamedTuple):
    """The points `start` to `stop` of a job, and the solves that they take."""

    job: Job
    start: int
    stop: int
    solves: int


class Runner:
    """Runs jobs in order, reports progress, and stops when the time budget is spent."""

    def __init__(self, workers: Workers, settings: Settings, work: float) -> None:
        """`work` is Σ 2^(d′·level) over all solves of the plan."""
        self._workers, self._progress, self._work = workers, settings.progress, work
        self.account = Account(settings)
        self.stop_reason: str | None = None

    def run(self, jobs: Iterable[Job], replications: int) -> Floats:
        """The values, of shape (jobs, replications). With a `stop_reason`, the last are missing."""
        return np.fromiter(self._values(jobs), np.dtype((float, (replications,))))

    def _values(self, jobs: Iterable[Job]) -> Iterator[list[float]]:
        account, sums, done = self.account, list[Floats](), 0.0
        try:
            for outcomes in self._workers.map(_perform, _tasks(jobs, self._workers.integrand)):
                for outcome in outcomes:
                    account.solves, done = account.solves + outcome.solves, done + outcome.work
                    sums.append(outcome.partial_sum)
                    if outcome.ends_job:
                        yield [math.fsum(parts) for parts in zip(*sums, strict=True)]
                        sums = []
                self._progress(min(1.0, done / self._work))
                if done < self._work * (1 - 1e-9) and account.seconds_left <= 0:
                    remedy = more_time(account.budget.seconds, account.seconds * self._work / done)
                    self.stop_reason = early_end() or f"The time ran out. {remedy}"
                    return
        except DeadlineError as stop:
            self.stop_reason = str(stop)


def _tasks(jobs: Iterable[Job], integrand: Integrand) -> Iterator[list[_Slice]]:
    """Cut long jobs and gather short ones into tasks of about `_TASK_SECONDS`, by a fixed model."""
    task, load = list[_Slice](), 0.0
    for job in jobs:
        dimension, copies = len(job.variables), job.replications
        calls = 2**dimension - 1 if job.anchored else 1
        each = integrand.seconds(job.level) + dimension * SECONDS_PER_COORDINATE
        each *= copies * calls
        most = _MOST_NUMBERS / copies / dimension
        step = power_of_two(min(max(_BATCH, _TASK_SECONDS / each), most))
        for start in range(0, job.points, step):
            stop = min(job.points, start + step)
            task.append(_Slice(job, start, stop, (stop - start) * copies * calls))
            load += (stop - start) * each + (calls + copies) * SECONDS_PER_CALL
            if load >= _TASK_SECONDS:
                yield task
                task, load = [], 0.0
    if task:
        yield task


class _Outcome(NamedTuple):
    partial_sum: Floats
    ends_job: bool
    solves: int
    work: float


def _perform(integrand: Integrand, task: list[_Slice]) -> list[_Outcome]:
    outcomes = []
    for job, start, stop, solves in task:
        value = job.partial_sum(integrand, start, stop)
        work = solves * 2 ** (integrand.d_prime * job.level)
        outcomes.append(_Outcome(value, stop == job.points, solves, work))
    return outcomes
