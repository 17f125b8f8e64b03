"""A file of a model's evaluations, which any number of runs may read and add to at once.

It is an SQLite database. Each evaluation is a transaction of its own, so a killed run loses only
those in flight. While one is in flight it holds a file lock, which the system drops if the process
dies. Another run that wants the same evaluation waits for it, and so none is made twice.
"""

import hashlib
import json
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.errors import InputError, UnavailableError
from mdfem.inputs.uncertainty import Modes, Realisations
from mdfem.integrand.named import part_of
from mdfem.support.deadline import early_end, time_ran_out, time_used
from mdfem.types import Floats

FORMAT = 1
"""The version of the tables, which is the database's `user_version`."""
_APPLICATION = int.from_bytes(b"mdfe")
_TABLES = (
    "CREATE TABLE model (description TEXT NOT NULL)",
    "CREATE TABLE evaluations (key TEXT PRIMARY KEY, level INTEGER NOT NULL, "
    "arguments TEXT NOT NULL, outputs TEXT NOT NULL, failed INTEGER NOT NULL, "
    "moved INTEGER NOT NULL)",
)
_LOCK_SECONDS = 60.0
_turn = threading.Lock()
"""Threads take turns by this, since SQLite's own lock makes them sleep."""
DEAR_SECONDS = 0.05
"""An evaluation that takes this long is worth the wait for the disk, to outlast a power cut."""

Call = Callable[[Realisations, int], Floats]
"""The outputs on a level, of shape (points, outputs), with NaN where the model has failed."""


class EvaluationFile:
    """It holds no connection, so it can be pickled and used from any thread.

    `description` says what the model is, by the keys that set it, and `anchor` has its arguments
    at y = 0. A file with another description is refused.
    """

    def __init__(self, path: Path, description: Mapping[str, Any], anchor: Realisations) -> None:
        self.path, self._anchor = path.absolute(), anchor
        self._locks = self.path.with_name(f"{self.path.name}.locks")
        used, self._seconds = time_used()
        self._started = time.time() - used
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._connection() as database:
                self._adopt(database, json.loads(json.dumps(description)))
            self._locks.mkdir(exist_ok=True)
        except (OSError, ValueError, sqlite3.Error) as error:
            if isinstance(error, InputError):
                raise
            raise self._refusal(f"it cannot be used as a file of evaluations ({error})") from None

    def check(self, call: Call) -> None:
        """Repeat a stored evaluation, and refuse the file if the model now gives other values.

        It is the one in which most arguments differ from those at y = 0, where a term may vanish.
        """
        stored = self._execute(
            "SELECT level, arguments, outputs FROM evaluations WHERE NOT failed "
            "ORDER BY moved DESC, level LIMIT 1"
        )
        if not stored:
            return
        some, before = _from_text(stored[1]), np.array(json.loads(stored[2]))
        now = call(some, stored[0])
        # A solver that runs in parallel may add in another order.
        for row in np.flatnonzero(~np.isclose(now, before, rtol=1e-9, atol=0).all(axis=1))[:1]:
            raise self._refusal(
                f"the model has changed. For {part_of(some, row, 1).describe()}, it gave "
                f"{before[row].tolist()!r:.100} and now gives {now[row].tolist()!r:.100}"
            )

    def values(
        self,
        calls: Sequence[Realisations],
        level: int,
        call: Call,
        failure_stands: Callable[[Realisations], bool],
        map_: Callable[..., Iterable[Any]] = map,
    ) -> list[Floats]:
        """The outputs of each call: those that are stored, or else new ones, which are added.

        A stored failure is evaluated again unless `failure_stands`. The calls that another run
        has in flight are waited for last, so that runs which want the same share the work.
        """
        one = partial(self._value, level, call, failure_stands)
        found = list(map_(partial(one, False), calls))
        awaited = [k for k, values in enumerate(found) if values is None]
        for k, values in zip(
            awaited, map_(partial(one, True), [calls[k] for k in awaited]), strict=True
        ):
            found[k] = values
        return found

    def _value(
        self,
        level: int,
        call: Call,
        failure_stands: Callable[[Realisations], bool],
        wait: bool,
        some: Realisations,
    ) -> Floats | None:
        """None if it is in flight elsewhere, and is not to be waited for."""
        from filelock import FileLock, Timeout

        arguments = _as_text(some)
        key = hashlib.sha256(f"{level} {arguments}".encode()).hexdigest()[:32]

        def stored() -> Floats | None:
            row = self._execute("SELECT outputs, failed FROM evaluations WHERE key = ?", key)
            usable = row and (not row[1] or failure_stands(some))
            return np.array(json.loads(row[0])) if usable else None

        while (values := stored()) is None:
            with suppress(Timeout), FileLock(self._locks / key, timeout=0.5 * wait):
                if (values := stored()) is None:
                    begun, values = time.perf_counter(), call(some, level)
                    row = key, level, arguments, json.dumps(values.tolist())
                    marks = not np.isfinite(values).all(), self._moved(some)
                    durable = time.perf_counter() - begun >= DEAR_SECONDS
                    insert = "INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?)"
                    self._execute(insert, *row, *marks, durable=durable)
                with suppress(OSError):
                    (self._locks / key).unlink()
                return values
            if not wait:
                return None
            if early_end() or time.time() > self._started + self._seconds:
                raise time_ran_out("waiting for an evaluation of another run", self._seconds)
        return values

    def _moved(self, some: Realisations) -> int:
        inputs = (own != self._anchor.inputs[name] for name, own in some.inputs.items())
        modes = (own.y.any(axis=0).sum() for own in some.fields.values())
        return int(sum(map(np.any, inputs)) + sum(modes))

    def _adopt(self, database: sqlite3.Connection, description: Mapping[str, Any]) -> None:
        """Make the tables of a new file, or require that those there are for this model."""
        database.execute("BEGIN IMMEDIATE")
        (application,), (version,) = (
            database.execute(f"PRAGMA {name}").fetchone()
            for name in ("application_id", "user_version")
        )
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            marks = f"PRAGMA application_id = {_APPLICATION}", f"PRAGMA user_version = {FORMAT}"
            for statement in (*marks, *_TABLES):
                database.execute(statement)
            database.execute("INSERT INTO model VALUES (?)", [json.dumps(description)])
        elif application != _APPLICATION:
            raise self._refusal("it is a database of another kind")
        elif version > FORMAT:
            raise InputError(
                f"evaluations={self.path}: it has format {version}, and this mdfem reads up to "
                f"{FORMAT}. Upgrade mdfem."
            )
        stored = json.loads(database.execute("SELECT max(description) FROM model").fetchone()[0])
        for key, own in description.items():
            if not _agree(stored.get(key), own):
                raise self._refusal(f"its evaluations are of a model that differs in its {key}")
        database.execute("COMMIT")

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"evaluations={self.path}: {fault}. Name another file.")

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.path, _LOCK_SECONDS, isolation_level=None)) as database:
            yield database

    def _execute(self, statement: str, *values: Any, durable: bool = False) -> Any:
        """The first row, if there is one. A file that fails stops the run, as a budget does."""
        try:
            with _turn, self._connection() as database:
                database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
                return database.execute(statement, values).fetchone()
        except sqlite3.Error as error:
            raise UnavailableError(f"evaluations={self.path}: {error}.") from None


def _agree(stored: Any, own: Any) -> bool:
    """Real numbers may differ in their last digits, as between two versions of a library."""
    if isinstance(stored, list) and isinstance(own, list):
        return len(stored) == len(own) and all(map(_agree, stored, own))
    if isinstance(stored, float) and isinstance(own, float):
        return math.isclose(stored, own, rel_tol=1e-9)
    return stored == own


def _as_text(some: Realisations) -> str:
    """JSON, which keeps every bit."""
    inputs = {name: (own + 0.0).tolist() for name, own in some.inputs.items()}
    fields = {
        name: {"modes": numbers.tolist(), "y": y.tolist()}
        for name, (numbers, y) in some.fields.items()
    }
    return json.dumps({"size": some.size, "inputs": inputs, "fields": fields})


def _from_text(text: str) -> Realisations:
    found = json.loads(text)
    inputs = {name: np.array(own, dtype=float) for name, own in found["inputs"].items()}
    fields = {
        name: Modes(np.array(own["modes"], dtype=int), np.array(own["y"], dtype=float))
        for name, own in found["fields"].items()
    }
    return Realisations(found["size"], inputs, fields)
