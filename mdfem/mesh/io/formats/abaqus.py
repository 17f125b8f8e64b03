"""Abaqus and CalculiX input files, flat or with parts and instances."""

import copy
import re
from collections import Counter
from pathlib import Path

import numpy as np

from mdfem.mesh.io.contents import Contents, Numbering, Piece, UnusableMesh
from mdfem.mesh.io.formats import abaqus_sets
from mdfem.mesh.io.formats.abaqus_cards import Card, cards
from mdfem.mesh.io.formats.abaqus_sets import NODE_KINDS, SIDES, Elements, Part
from mdfem.mesh.io.formats.stream import numbers
from mdfem.mesh.io.groups import Group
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
_SETS = ("elset", "nset", "surface", "nodesurface")


def read(file: Path, contents: Contents) -> None:
    model = _AbaqusReader(contents)
    for card in cards(file, contents):
        model.take(card)
    model.finish()


class _AbaqusReader:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.current = contents, Part()
        self.parts: dict[str, Part] = {}
        self.instances = {"": self.current}
        """By name. The one without a name is the assembly, or the whole of a flat file."""
        self.spellings: dict[str, str] = {}
        """Names ignore case in the file, and keep their first spelling for the user."""
        self.placement: list[list[str]] = []

    def take(self, card: Card) -> None:
        keyword, options, rows = card
        for key in ("NAME", "NSET", "ELSET", "MATERIAL"):
            self.spellings.setdefault(options.get(key, "").upper(), options.get(key, ""))
        name, part = options.get("NAME", "").upper(), self.current
        if keyword == "PART":
            self.current = self.parts[name] = Part(name)
        elif keyword == "INSTANCE":
            if (source := options.get("PART", "").upper()) not in self.parts:
                raise UnusableMesh(f"it lacks the part of the instance {name}. Export it again")
            self.current = self.instances[name] = copy.deepcopy(self.parts[source])
            self.placement = rows
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            self._close(part)
            part.points = _positioned(part.points, self.placement)
            self.current, self.placement = self.instances[""], []
        elif keyword == "SYSTEM":
            part.system = rows
        elif keyword == "NODE":
            _nodes(part, card)
        elif keyword == "ELEMENT":
            self._elements(card)
        elif keyword in ("NSET", "ELSET"):
            self._define(part, card)
        elif keyword == "SURFACE" or (keyword.endswith("SECTION") and "MATERIAL" in options):
            part.pending.append(card)
        elif keyword in _GENERATORS:
            raise UnusableMesh(f"it uses *{keyword}. Export it with every node and element listed")

    def _close(self, part: Part) -> None:
        """Surfaces and sections may name later sets, so they are read at the end of their scope."""
        for card in part.pending:
            self._define(part, card)
        part.pending = []

    def _define(self, part: Part, card: Card) -> None:
        kind, name = abaqus_sets.defined_by(card)
        with self.contents.optional(f"{kind} {name!r}"):
            abaqus_sets.define(part, card, self.instances)

    def _elements(self, card: Card) -> None:
        kind = card.options.get("TYPE", "").upper()
        if re.match(_DISCRETE, kind):
            self.contents.warnings.append(f"its {kind} elements are left out")
            self.current.extend("elset", card.options.get("ELSET", ""), [])
            return
        if "AX" in kind:
            self.contents.warnings.append(f"its axisymmetric {kind} elements are taken as plane")
        shape, size = _element(kind)
        table = numbers(_records(card.rows, 1 + size), "i8").reshape(-1, 1 + size)
        middle_last = table[:, [0, 1, 3, 2]] if (shape, size) == ("line", 3) else table
        shell = bool(re.match(r"D?S\d|STRI|(SF)?M3D", kind))
        self.current.elements.append(Elements(shape, middle_last, shell))
        self.current.extend("elset", card.options.get("ELSET", ""), [(self.current, table[:, 0])])

    def finish(self) -> None:
        """Make a piece of each instance, and groups of the sets."""
        placed = {instance.source for instance in self.instances.values()}
        if len(self.instances) == 1:  # A file without an assembly means its parts as they lie.
            self.instances |= self.parts
        elif unused := [self.spellings[name] for name in self.parts if name not in placed]:
            names = ", ".join(map(repr, unused[:10]))
            self.contents.warnings.append(f"its part {names} has no instance, and is left out")
        for part in reversed(self.instances.values()):
            self._close(part)
        meshes = {
            part: _InstanceMesh(part, self.spellings.get(name, ""), self.contents)
            for name, part in self.instances.items()
            if part.elements
        }
        copies = Counter(part.source for part in meshes)
        for instance, part in self.instances.items():
            prefix = self.spellings.get(instance, "")
            for (kind, key), members in part.sets.items():
                name = self.spellings[key]
                own = Group(kind, f"{prefix}.{name}" if prefix else name)
                self.contents.declared.append(own)
                shared = copies[part.source] > 1 and (kind, key) in self.parts[part.source].sets
                scope = self.spellings[part.source] if shared else prefix
                for home, tags in abaqus_sets.merged(members).items():
                    if home in meshes and (kind, key) not in part.unreadable:
                        meshes[home].add([own, _alias(kind, name, scope, meshes[home].name)], tags)


def _alias(kind: str, name: str, scope: str, instance: str) -> Group:
    """The second name of a set that is defined in `scope`, for its members in `instance`.

    A material is one group throughout the model. A part's set goes by its bare name in all
    instances of that part, unless the assembly has a set of that name. The members that an
    assembly's set has in one instance are called Instance.Set, unless the instance has a set of
    that name.
    """
    if not scope:
        return Group(kind, f"{instance}.{name}", hidden_by=_SETS) if instance else Group(kind, name)
    return Group(kind, name) if kind == "material" else Group(kind, name, None, scope, _SETS)


class _InstanceMesh:
    """The piece that an instance becomes."""

    def __init__(self, part: Part, name: str, contents: Contents) -> None:
        self.name, self.nodes = name, Numbering(part.tags)
        self.piece: Piece = contents.piece(part.points)
        for shape, table, _ in part.elements:
            self.piece.add(shape, self.nodes(table[:, 1:]))
        self.cells = Numbering(np.concatenate([block.table[:, 0] for block in part.elements]))
        self.piece.groups[Group("instance", name)].append(np.arange(self.piece.count))

    def add(self, groups: list[Group], tags: Ints) -> None:
        """Add the nodes, cells or faces `tags` to these groups. Abaqus allows tags not in use."""
        kind = groups[0].kind
        if kind == "surface":
            tags, sides = np.divmod(tags, abaqus_sets.FACES)
        at, known = (self.nodes if kind in NODE_KINDS else self.cells).find(tags)
        at = at[known]
        if kind == "surface":
            at = self.piece.add_sides(at, sides[known], SIDES)
        for group in groups:
            (self.piece.node_sets if kind in NODE_KINDS else self.piece.groups)[group].append(at)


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


def _nodes(part: Part, card: Card) -> None:
    if card.options.get("SYSTEM", "R").upper() != "R":
        raise UnusableMesh("its nodes are not in Cartesian coordinates. Export them so")
    words = [word or "0" for row in card.rows for word in (*row, "", "", "")[1:4]]
    tags = numbers([row[0] for row in card.rows], "i8")
    part.tags = np.concatenate([part.tags, tags])
    points = numbers(words, "f8").reshape(-1, 3)
    part.points = np.vstack([part.points, _to_global(points, part.system)])
    part.extend("nset", card.options.get("NSET", ""), [(part, tags)])


def _to_global(points: Floats, system: list[list[str]]) -> Floats:
    """Points from a *SYSTEM: an origin, perhaps a point on its x axis, and one in its xy plane."""
    first, second = (system[k] if k < len(system) else [] for k in range(2))
    words = [*[*first, *[""] * 6][:6], *[*second, *[""] * 3][:3]]
    origin, ahead, side = numbers([word or "0" for word in words], "f8").reshape(3, 3)
    if not any(first[3:]):
        return origin + points
    z = np.cross(ahead - origin, side - origin) if second else np.array([0.0, 0.0, 1.0])
    y = np.cross(z, ahead - origin)
    axes = np.array([np.cross(y, z), y, z])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _positioned(points: Floats, rows: list[list[str]]) -> Floats:
    """Apply the rows of an *INSTANCE: a shift, and a rotation about an axis through two points."""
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
