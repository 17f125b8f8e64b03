"""Workers that are threads: they run compiled solvers, or wait for the server of a model."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from contextvars import copy_context
from itertools import islice
from multiprocessing.pool import AsyncResult, ThreadPool

from mdfem.integrand.base import Integrand
from mdfem.integrand.umbridge import UMBridge
from mdfem.parallel.workers import TASKS_AHEAD, Outcome, Task, Workers
from mdfem.support.memory import run_memory


class ThreadWorkers(Workers):
    """Threads that share one integrand, so that each mesh and each mode is built only once."""

    def __init__(self, integrand: Integrand, count: int) -> None:
        super().__init__(integrand)
        self._pool, self._ahead = ThreadPoolExecutor(count), TASKS_AHEAD * count
        run_memory().workers = count

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        # The run's clock and memory are in the context, and a context serves one thread at a time.
        started = (
            self._pool.submit(copy_context().run, function, self.integrand, task) for task in tasks
        )
        window: deque[Future[Outcome]] = deque()
        try:
            while True:
                window += islice(started, self._ahead - len(window))
                if not window:
                    return
                yield window.popleft().result()
        finally:
            wait([future for future in window if not future.cancel()])

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class RequestWorkers(Workers):
    """Keeps up to `count` requests in flight, whether from one large task or from many small ones.

    Unlike an executor's, these threads do not keep a stopped run waiting for a stalled server.
    """

    def __init__(self, model: UMBridge, count: int, until: float) -> None:
        self._count, self._stack = count, ExitStack()
        self._tasks, requests = (
            self._stack.enter_context(closing(ThreadPool(count))) for _ in range(2)
        )
        self._model = self._stack.enter_context(model.session(requests.imap, until))
        super().__init__(self._model)

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        started = (self._tasks.apply_async(function, (self.integrand, task)) for task in tasks)
        window: deque[AsyncResult[Outcome]] = deque()
        while True:
            window += islice(started, self._count - len(window))
            if not window:
                return
            yield window.popleft().get()

    def warnings(self) -> tuple[str, ...]:
        if not self._model.ignores_levels():
            return ()
        return (
            "integrand.levels: the model gave the same values on every level, so its own error "
            "is not in the estimate. Check that it reads the keys of these configs.",
        )

    def close(self) -> None:
        self._stack.close()
