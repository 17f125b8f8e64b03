"""The state of the adaptive MDFEM between two rounds."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from mdfem.methods.adaptive.tree import Node
from mdfem.result import ErrorParts


class Move(NamedTuple):
    """A way to lower the error: put a node on its next mesh, or compute a child of it."""

    kind: Literal["mesh", "raise", "add"]
    node: Node
    gain: float
    """The error that hangs from it."""
    position: int = 0
    """For an addition, the place of the new variable among the node's partners."""
    variable: int = 0
    model: float = 0.0
    expected: float = 0.0
    behind: float = 0.0
    """The error that hangs from the partners after it."""
    typical: float = 0.0
    """Its gain, were its variable like the others."""

    @property
    def worth(self) -> float:
        """A partner that promises little must not hold up those behind it."""
        return max(self.gain, self.typical)


@dataclass
class Outlook:
    """The estimate after a round, its error by source, and what could be done next."""

    estimate: float = 0.0
    errors: dict[str, float] = field(default_factory=dict)
    """By the kind of move that would remove them."""
    moves: list[Move] = field(default_factory=list)
    stuck: dict[str, float] = field(default_factory=dict)
    """Error that no move can remove, by the reason."""
    rounding: float = 0.0
    standard_error: float | None = None

    def note(self, kind: str, error: float, obstacle: str | None = None) -> None:
        self.errors[kind] = self.errors.get(kind, 0.0) + error
        if obstacle:
            self.stuck[obstacle] = self.stuck.get(obstacle, 0.0) + error

    def offer(self, move: Move, obstacle: str | None = None) -> None:
        self.note(move.kind, move.gain + move.behind, obstacle)
        if move.worth > 0 and not obstacle:
            self.moves.append(move)

    @property
    def floor(self) -> float:
        return self.rounding + sum(self.stuck.values())

    @property
    def parts(self) -> ErrorParts:
        add, raises, mesh = (self.errors.get(kind, 0.0) for kind in ("add", "raise", "mesh"))
        return ErrorParts(add, raises, mesh, self.rounding)
