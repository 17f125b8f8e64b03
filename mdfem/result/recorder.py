"""What the command and `track` give a run as its `progress`, in order to record it as it goes."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from mdfem.result import Result

EVALUATIONS = "evaluations.db"


@dataclass(frozen=True)
class Recorder:
    folder: Path
    report: Callable[[Result], None]
    """Is given the result so far, after each round of an adaptive method."""
    progress: Callable[[float], None] | None = None

    def __call__(self, fraction: float) -> None:
        if self.progress:
            self.progress(fraction)

    def new_evaluations(self) -> Path:
        """The run's own file. One that an earlier run left there is kept, under a number."""
        path = self.folder / EVALUATIONS
        if path.exists():
            names = (path.with_suffix(f".{number}.db") for number in count(1))
            aside = next(name for name in names if not name.exists())
            path.rename(aside)
            if (journal := Path(f"{path}-journal")).exists():  # SQLite's, after a kill.
                journal.rename(f"{aside}-journal")
        return path
