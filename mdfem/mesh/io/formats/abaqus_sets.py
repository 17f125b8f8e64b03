"""The sets, surfaces and materials of an Abaqus or CalculiX file, each in its own scope."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from mdfem.mesh.io.contents import SHAPES, check_size
from mdfem.mesh.io.formats.abaqus_cards import Card
from mdfem.mesh.io.formats.stream import numbers
from mdfem.types import Ints

SIDES = {
    "line": "1 2",
    "triangle": "12 23 31",
    "quad": "12 23 34 41",
    "tetra": "123 142 243 341",
    "pyramid": "1234 152 253 354 451",
    "prism": "123 456 1254 2365 3146",
    "hexahedron": "1234 5876 1562 2673 3784 4851",
}
FACES = 10
"""A surface lists FACES·element + side, where side 0 is the element itself."""
NODE_KINDS = ("nset", "nodesurface")
_COMBINATIONS: dict[str, Callable[[Ints, Ints], Ints]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}

Members = list[tuple["Part", Ints]]
"""Numbers of nodes, elements or faces, with the part or instance in which they count."""


class Elements(NamedTuple):
    shape: str
    table: Ints
    """A row for each element, with its number and then its nodes."""
    shell: bool


class Part:
    """A part, an instance of the part `source`, or the assembly, under the file's own numbers."""

    def __init__(self, source: str = "") -> None:
        self.source = source
        self.tags, self.points = np.empty(0, dtype=np.int64), np.empty((0, 3))
        self.elements: list[Elements] = []
        self.sets: dict[tuple[str, str], Members] = {}
        """Those defined in this scope, by their kind and their name in capitals."""
        self.unreadable: set[tuple[str, str]] = set()
        self.pending: list[Card] = []
        self.system: list[list[str]] = []
        """The rows of the last *SYSTEM, in which further nodes are given."""

    def extend(self, kind: str, name: str, members: Members) -> None:
        if name:
            self.sets.setdefault((kind, name.upper()), []).extend(members)

    def nodes_of(self, tags: Ints) -> Ints:
        tables = (table[np.isin(table[:, 0], tags), 1:].ravel() for _, table, _ in self.elements)
        return np.concatenate([tags[:0], *tables])

    def faces_of(self, tags: Ints, label: str) -> Ints:
        """The faces that a label of *SURFACE names. With none, a solid gives its free faces."""
        faces, exposed = [tags[:0]], defaultdict(list)
        dim = max((SHAPES[block.shape][0] for block in self.elements), default=0)
        for shape, table, shell in self.elements:
            if not len(own := table[np.isin(table[:, 0], tags), 0]):
                continue
            solid = SHAPES[shape][0] == dim > 1 and not shell
            if label == "EDGE" or (solid and not label):
                exposed[SHAPES[shape][0]].append(own)
            else:
                faces.append(FACES * own + _side(label, shape, shell))
        for dim, lists in exposed.items():
            free = _free_faces(self.elements, dim)
            faces.append(free[np.isin(free // FACES, np.concatenate(lists))])
        return np.concatenate(faces)


def defined_by(card: Card) -> tuple[str, str]:
    """The kind and the name of the set that a card defines or extends."""
    keyword, options, _ = card
    if keyword == "SURFACE":
        by_nodes = options.get("TYPE", "").upper() == "NODE"
        return "nodesurface" if by_nodes else "surface", options.get("NAME", "")
    keyword = keyword if keyword in ("NSET", "ELSET") else "MATERIAL"
    return keyword.lower(), options.get(keyword, "")


def define(scope: Part, card: Card, instances: Mapping[str, Part]) -> None:
    """Add the card's members to its set. If they cannot all be found, the set is unreadable."""
    kind, name = defined_by(card)
    try:
        scope.extend(*_SetDefinition(scope, card, instances).read(kind, name))
    except Exception:
        scope.extend(kind, name, [])
        scope.unreadable.add((kind, name.upper()))
        raise


def merged(members: Members) -> dict[Part, Ints]:
    """The distinct members in each part or instance."""
    lists = defaultdict(list)
    for part, tags in members:
        lists[part].append(tags)
    return {part: np.unique(np.concatenate(own)) for part, own in lists.items()}


class _SetDefinition:
    """The members that one card lists."""

    def __init__(self, scope: Part, card: Card, instances: Mapping[str, Part]) -> None:
        self.scope, self.instances = scope, instances
        _, self.options, self.rows = card
        self.words = [word for row in self.rows for word in row if word]
        instance = self.options.get("INSTANCE", "").upper()
        self.home = instances[instance] if instance else scope

    def read(self, kind: str, name: str) -> tuple[str, str, Members]:
        if "COMBINE" in self.options:  # Its type is that of the surfaces which it combines.
            kind = "surface" if self._defining("surface", self.words[0]) else "nodesurface"
            return kind, name, self._combined(kind)
        if kind == "material":
            return kind, name, self._find("elset", [self.options.get("ELSET", "")])
        return kind, name, self._set(kind) if kind in ("nset", "elset") else self._surface(kind)

    def _set(self, kind: str) -> Members:
        if kind == "nset" and "ELSET" in self.options:
            elements = self._find("elset", [*filter(None, [self.options["ELSET"], *self.words])])
            return [(part, part.nodes_of(tags)) for part, tags in elements]
        if "GENERATE" not in self.options:
            return self._find(kind, self.words)
        members = []
        for row in self.rows:
            first, last, step = (*numbers([*filter(None, row)], "i8").tolist(), 1)[:3]
            check_size((last - first) // step // 10)
            members.append((self.home, np.arange(first, last + 1, step)))
        return members

    def _surface(self, kind: str) -> Members:
        form = "CROP" if "CROP" in self.options else self.options.get("TYPE", "").upper()
        if form not in ("", "ELEMENT", "NODE"):
            raise ValueError(f"{form[:40]} surfaces are not read")
        by_label = defaultdict(list)
        for member, label, *_ in ([*row, ""] for row in self.rows if any(row)):
            by_label[label.upper()].append(member)
        if kind == "nodesurface":  # The second word is an area.
            return self._find("nset", [word for words in by_label.values() for word in words])
        return [
            (part, part.faces_of(tags, label))
            for label, words in by_label.items()
            for part, tags in self._find("elset", words)
        ]

    def _combined(self, kind: str) -> Members:
        operands = [dict(self._find(kind, [word])) for word in self.words]
        operation, none = _COMBINATIONS[self.options["COMBINE"].upper()], np.empty(0, np.int64)
        return [
            (part, reduce(operation, (operand.get(part, none) for operand in operands)))
            for part in dict.fromkeys(part for operand in operands for part in operand)
        ]

    def _find(self, kind: str, words: list[str]) -> Members:
        """The members that these numbers or names of sets stand for, perhaps as Instance.7."""
        members = [(self.home, numbers([*filter(str.isdigit, words)], "i8"))]
        for word in (word for word in words if not word.isdigit()):
            instance, _, rest = word.upper().replace('"', "").partition(".")
            if found := self._defining(kind, word):
                if (kind, found[1]) in found[0].unreadable:
                    raise ValueError(f"it holds {word[:80]!r}")
                members += found[0].sets[kind, found[1]]
            elif instance in self.instances and rest.isdigit():
                members.append((self.instances[instance], np.array([int(rest)])))
            else:
                raise ValueError(f"it names {word[:80]!r}, which is not defined in its scope")
        return [*merged(members).items()]

    def _defining(self, kind: str, word: str) -> tuple[Part, str] | None:
        """The scope that has the set `word`, and the set's name there."""
        word = word.upper().replace('"', "")
        instance, _, rest = word.partition(".")
        places = [(self.home, word), (self.scope, word)]
        places += [(self.instances[instance], rest)] if instance in self.instances else []
        # The assembly may leave out the instance's name if only one instance has the set.
        if self.scope is self.instances[""]:
            having = [(part, word) for part in self.instances.values() if (kind, word) in part.sets]
            places += having if len(having) == 1 else []
        return next(((part, name) for part, name in places if (kind, name) in part.sets), None)


def _side(label: str, shape: str, shell: bool) -> int:
    """The side in `SIDES` that a label names, or 0 for a face of a surface or line element.

    Abaqus calls a shell's faces SNEG and SPOS, and its edges E1, E2, …. CalculiX calls them S1 and
    S2, and S3, S4, …, and the faces of a plane element SN and SP, or S5 and S6 (surfaces.f).
    """
    dim = SHAPES[shape][0]
    if label in ("", "SPOS", "SNEG", "SP", "SN") and dim < 3:
        return 0
    if found := re.fullmatch(r"(S|E|END)([1-6])", label):
        side = int(found[2])
        if found[1] == "S" and shell:
            side = max(side - 2, 0)
        elif found[1] == "S" and (dim == 1 or (dim == 2 and side > 4)):
            side = 0
        if side <= len(SIDES[shape].split()):
            return side
    raise ValueError(f"{label[:40]!r} is no side of a {shape}")


def _free_faces(elements: list[Elements], dim: int) -> Ints:
    """The faces that belong to only one of the elements of this dimension."""
    faces, corners = [], []
    for shape, table, _ in (block for block in elements if SHAPES[block.shape][0] == dim):
        for side, face in enumerate(SIDES[shape].split(), 1):
            nodes = np.sort(table[:, [int(corner) for corner in face.ljust(4, face[0])]])
            # A corner counts once, also in a collapsed face.
            nodes[:, 1:][np.diff(nodes) == 0] = -1
            faces.append(FACES * table[:, 0] + side)
            corners.append(np.sort(nodes))
    _, first, counts = np.unique(np.vstack(corners), axis=0, return_index=True, return_counts=True)
    return np.concatenate(faces)[first[counts == 1]]
