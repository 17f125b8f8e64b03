"""Abaqus and CalculiX input files, flat or with parts and instances."""

import copy
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mdfem.mesh.formats.abaqus_cards import Card, cards
from mdfem.mesh.formats.contents import Contents, Numbering, UnusableMesh, check_size
from mdfem.mesh.formats.stream import numbers
from mdfem.types import Floats, Ints

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 14: "pyramid"}
_SOLIDS |= dict.fromkeys((6, 15, 18), "prism") | dict.fromkeys((8, 20, 27), "hexahedron")
# Each family of elements, whose group is the number of nodes, and its shapes by that number.
_FAMILIES = (
    (r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|F2D|FP[23]D)(\d)", {2: "line", 3: "line"}),
    (r"(?:(?:D?C?C|AC|EMC|Q|F|EC|COH)3D|SC|CSS)(\d+)", _SOLIDS),
    (
        r"(?:CPS|CPEG?|CG?AX|DCC?(?:2D|AX)|AC(?:2D|AX)|EMC2D|COH(?:2D|AX)|(?:SF)?M3D|R3D|D?S|STRI)"
        r"(\d)",
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    ),
)
_DISCRETE = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|JOINT|D?GAP"
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_SIDES = {
    "triangle": "12 23 31",
    "quad": "12 23 34 41",
    "tetra": "123 142 243 341",
    "pyramid": "1234 152 253 354 451",
    "prism": "123 456 1254 2365 3146",
    "hexahedron": "1234 5876 1562 2673 3784 4851",
}


class _Part:
    """Nodes, elements and sets under the file's own numbers."""

    def __init__(self) -> None:
        self.tags, self.points = np.empty(0, dtype=np.int64), np.empty((0, 3))
        self.elements: list[tuple[str, Ints]] = []
        self.sets: dict[tuple[str, str], list[Ints]] = {}
        """By "NSET", "ELSET" or a face's label, and the name in capitals."""
        self.system: list[list[str]] = []
        """The rows of the last *SYSTEM, in which further nodes are given."""

    def extend(self, kind: str, name: str, tags: Ints) -> None:
        self.sets.setdefault((kind, name.upper()), []).append(tags)


def read(file: Path, contents: Contents) -> None:
    model = _Model(contents)
    for card in cards(file, contents):
        model.take(card)
    # A file without an assembly means its parts as they lie.
    unplaced = model.parts if len(model.instances) == 1 else {}
    for name, part in (model.instances | unplaced).items():
        if part.elements:
            model.fill(name, part)


class _Model:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.current = contents, _Part()
        self.parts: dict[str, _Part] = {}
        self.instances = {"": self.current}
        self.spellings: dict[str, str] = {}
        """Names ignore case in the file, and keep their first spelling for the user."""
        self.placement: list[list[str]] = []

    def take(self, card: Card) -> None:
        keyword, options, rows = card
        for key in ("NAME", "NSET", "ELSET", "MATERIAL"):
            self.spellings.setdefault(options.get(key, "").upper(), options.get(key, ""))
        name, part = options.get("NAME", "").upper(), self.current
        if keyword == "PART":
            self.current = self.parts[name] = _Part()
        elif keyword == "INSTANCE":
            if (source := options.get("PART", "").upper()) not in self.parts:
                raise UnusableMesh(f"it lacks the part of the instance {name}. Export it again")
            self.current = self.instances[name] = copy.deepcopy(self.parts[source])
            self.placement = rows
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            part.points = _placed(part.points, self.placement)
            self.current, self.placement = self.instances[""], []
        elif keyword == "SYSTEM":
            part.system = rows
        elif keyword == "NODE":
            _nodes(part, card)
        elif keyword == "ELEMENT":
            self._elements(card)
        elif keyword in ("NSET", "ELSET", "SURFACE") or keyword.endswith("SECTION"):
            with self.contents.optional(f"set {options.get(keyword, name)!r}"):
                self._set(card)
        elif keyword in _GENERATORS:
            raise UnusableMesh(f"it uses *{keyword}. Export it with every node and element listed")

    def _elements(self, card: Card) -> None:
        kind = card.options.get("TYPE", "").upper()
        if re.match(_DISCRETE, kind):
            self.contents.warnings.append(f"its {kind} elements are left out")
            return
        if "AX" in kind:
            self.contents.warnings.append(f"its axisymmetric {kind} elements are taken as plane")
        shape, size = _element(kind)
        table = numbers(_records(card.rows, 1 + size), "i8").reshape(-1, 1 + size)
        middle_last = table[:, [0, 1, 3, 2]] if (shape, size) == ("line", 3) else table
        self.current.elements.append((shape, middle_last))
        if "ELSET" in card.options:
            self.current.extend("ELSET", card.options["ELSET"], table[:, 0])

    def _set(self, card: Card) -> None:
        keyword, options, rows = card
        home = (
            self.instances[options["INSTANCE"].upper()] if "INSTANCE" in options else self.current
        )
        if keyword == "SURFACE":
            kind = "NSET" if options.get("TYPE", "").upper() == "NODE" else "ELSET"
            for member, *rest in (
                rows if options.get("TYPE", "").upper() in ("", "NODE", "ELEMENT") else ()
            ):
                face = re.fullmatch(r"[SE](\d)", "".join(rest[:1]).upper())
                for part, tags in self._members(home, kind, member):
                    part.extend(face[1] if face else kind, options["NAME"], tags)
        elif keyword.endswith("SECTION"):
            for part, tags in self._members(home, "ELSET", options.get("ELSET", "")):
                part.extend("ELSET", options.get("MATERIAL", ""), tags)
        elif "GENERATE" in options:
            for row in rows:
                first, last, step = (*numbers([*filter(None, row)], "i8").tolist(), 1)[:3]
                check_size((last - first) // step // 10)
                home.extend(keyword, options[keyword], np.arange(first, last + 1, step))
        else:
            words = [word for row in rows for word in row if word]
            home.extend(keyword, options[keyword], numbers([*filter(str.isdigit, words)], "i8"))
            for word in (word for word in words if not word.isdigit()):
                for part, tags in self._members(home, keyword, word):
                    part.extend(keyword, options[keyword], tags)

    def _members(self, home: _Part, kind: str, word: str) -> Iterator[tuple[_Part, Ints]]:
        """What a number or a set's name stands for, perhaps after an instance's name and a dot."""
        instance, _, rest = (word := word.upper()).partition(".")
        if rest and instance in self.instances:
            home, word = self.instances[instance], rest
        if word.isdigit():
            yield home, np.array([int(word)])
            return
        for part in self.instances.values() if home is self.instances[""] else [home]:
            if (kind, word) in part.sets:
                yield part, np.unique(np.concatenate(part.sets[kind, word]))

    def fill(self, instance: str, part: _Part) -> None:
        piece, nodes = self.contents.piece(part.points), Numbering(part.tags)
        for shape, table in part.elements:
            piece.add(shape, nodes(table[:, 1:]))
        cells = Numbering(np.concatenate([table[:, 0] for _, table in part.elements]))
        prefix = self.spellings.get(instance, "")
        piece.groups[prefix].append(np.arange(piece.count))
        for (kind, key), lists in part.sets.items():
            at, known = (nodes if kind == "NSET" else cells).find(np.concatenate(lists))
            at, name = at[known], self.spellings[key]
            if kind.isdigit():
                at = piece.add_sides(at, np.full(len(at), int(kind)), _SIDES)
            for label in (name, f"{prefix}.{name}")[: bool(name) + bool(name and prefix)]:
                (piece.node_sets if kind == "NSET" else piece.groups)[label].append(at)


def _element(kind: str) -> tuple[str, int]:
    """The shape and the number of nodes."""
    if found := re.match(r"(?:B|PIPE)[23]([123])", kind):
        return "line", 2 + (found[1] == "2")
    for pattern, shapes in _FAMILIES:
        if (found := re.match(pattern, kind)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise UnusableMesh(f"it has elements of type {kind[:40]!r}. Mesh with standard elements")


def _records(rows: list[list[str]], size: int) -> list[str]:
    """The first `size` words of each element, which may go on over lines and have further nodes."""
    words: list[str] = []
    record: list[str] = []
    for row in rows:
        record += filter(None, row)
        if len(record) == size or (len(record) > size and (row[-1] or len(row) < 17)):
            words += record[:size]
            record = []
    if record:
        raise ValueError(f"the element {record[0][:20]} does not have {size - 1} nodes")
    return words


def _nodes(part: _Part, card: Card) -> None:
    if card.options.get("SYSTEM", "R").upper() != "R":
        raise UnusableMesh("its nodes are not in Cartesian coordinates. Export them so")
    words = [word or "0" for row in card.rows for word in (*row, "", "", "")[1:4]]
    tags = numbers([row[0] for row in card.rows], "i8")
    part.tags = np.concatenate([part.tags, tags])
    points = numbers(words, "f8").reshape(-1, 3)
    part.points = np.vstack([part.points, _to_global(points, part.system)])
    if "NSET" in card.options:
        part.extend("NSET", card.options["NSET"], tags)


def _to_global(points: Floats, system: list[list[str]]) -> Floats:
    """A system is its origin, perhaps a point on its x axis, and perhaps one in its xy plane."""
    first, second = (system[k] if k < len(system) else [] for k in range(2))
    words = [*[*first, *[""] * 6][:6], *[*second, *[""] * 3][:3]]
    origin, ahead, side = numbers([word or "0" for word in words], "f8").reshape(3, 3)
    if not any(first[3:]):
        return origin + points
    z = np.cross(ahead - origin, side - origin) if second else np.array([0.0, 0.0, 1.0])
    y = np.cross(z, ahead - origin)
    axes = np.array([np.cross(y, z), y, z])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _placed(points: Floats, rows: list[list[str]]) -> Floats:
    """An instance is shifted, and then turned about the axis through two points."""
    from scipy.spatial.transform import Rotation

    for row in rows:
        values = numbers([word or "0" for word in (*row, "", "")], "f8")
        if len(row) < 7:
            points = points + values[:3]
        else:
            axis = values[3:6] - values[:3]
            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * values[6], degrees=True)
            points = turn.apply(points - values[:3]) + values[:3]
    return points
