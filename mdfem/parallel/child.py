"""A child process that calls functions in turn, and ends when its parent does."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, NoReturn, TypeVar

import cloudpickle

from mdfem.errors import MdfemError

T = TypeVar("T")

# Ctrl-C reaches the whole group, and is for the parent to handle. Unlike multiprocessing, this
# does not run the user's script again.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:];"
    f"from {__name__} import serve_standard_streams; serve_standard_streams()"
)


class ChildDiedError(MdfemError):
    """The process ended before it had answered."""


class Listener(threading.Thread):
    """A thread that only watches another process, and holds no lock that a fork could need."""


def can_fork() -> bool:
    """True on Linux if no other thread runs, whose locks would stay held in the forked copy."""
    others = [thread for thread in threading.enumerate() if not isinstance(thread, Listener)]
    return sys.platform == "linux" and len(others) == 1


class Child:
    """A new interpreter with more environment variables, or a forked copy of this process."""

    def __init__(self, env: Mapping[str, str] | None = None, fork: bool = False) -> None:
        self.pending: deque[Future[Any]] = deque()
        """The calls that it has yet to answer, oldest first."""
        self.alive = True
        self._lock = threading.Lock()
        self._process = _Fork() if fork else _spawn(env or {})
        self._listener = Listener(target=self._listen, daemon=True)
        self._listener.start()

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """The future of `function(*arguments)`."""
        call = cloudpickle.dumps((function, arguments))
        future: Future[T] = Future()
        with self._lock:
            if not self.alive:
                future.set_exception(ChildDiedError("A child process has died."))
                return future
            self.pending.append(future)
        with suppress(OSError):  # The listener notices a death.
            _send(call, self._process.stdin)
        return future

    def close(self) -> None:
        """End it at once, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self) -> None:
        with self._process.stdout as answers:
            while answer := _receive(answers):
                try:
                    value, error = pickle.loads(answer)
                except Exception as unreadable:
                    value, error = None, unreadable
                future = self.pending.popleft()
                future.set_exception(error) if error else future.set_result(value)
        with self._lock:
            self.alive = False
            while self.pending:
                self.pending.popleft().set_exception(ChildDiedError("A child process has died."))


def _spawn(env: Mapping[str, str]) -> Any:
    command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | env)


class _Fork:
    """As much of `subprocess.Popen` as `Child` needs."""

    def __init__(self) -> None:
        (calls, stdin), (stdout, answers) = os.pipe(), os.pipe()
        # Python warns of any other thread, the listeners and those of BLAS included.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()
        if self._pid == 0:
            try:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                for number in (signal.SIGTERM, signal.SIGHUP):
                    if callable(signal.getsignal(number)):
                        signal.signal(number, signal.SIG_DFL)
                gc.freeze()  # The parent's garbage is not ours to finalise.
                os.close(stdin)
                _serve(calls, answers)
            finally:
                os._exit(1)
        os.close(calls)
        os.close(answers)
        self.stdin, self.stdout = os.fdopen(stdin, "wb"), os.fdopen(stdout, "rb")

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> None:
        with suppress(ChildProcessError):
            os.waitpid(self._pid, 0)


def serve_standard_streams() -> NoReturn:
    """Answer calls on standard input and output. What the functions print goes to stderr."""
    calls, answers = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    _serve(calls, answers)


def _serve(calls: int, answers: int) -> NoReturn:
    # Slurm warns every process of a job of its time limit, and the parent acts on that.
    for name in {"SIGUSR1", "SIGUSR2"} & set(dir(signal)):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    waiting: SimpleQueue[bytes] = SimpleQueue()

    def read() -> None:
        """Read calls as they come, so the parent never waits. Exit when the parent has gone."""
        stream = os.fdopen(calls, "rb")
        while call := _receive(stream):
            waiting.put(call)
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    stream = os.fdopen(answers, "wb")
    with suppress(BrokenPipeError):
        while True:
            _send(_answer(waiting.get()), stream)
    os._exit(0)


def _answer(call: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(call)
        return cloudpickle.dumps((function(*arguments), None))
    except Exception as error:
        error.add_note(f"In process {os.getpid()}:\n{traceback.format_exc()}")
        try:
            return cloudpickle.dumps((None, error))
        except Exception:
            return cloudpickle.dumps((None, RuntimeError(error.__notes__[-1])))


def _send(message: bytes, stream: IO[bytes]) -> None:
    stream.write(len(message).to_bytes(8) + message)
    stream.flush()


def _receive(stream: IO[bytes]) -> bytes:
    """The next message, or nothing once the other side has gone."""
    size = int.from_bytes(stream.read(8))
    return message if len(message := stream.read(size)) == size else b""
