"""Gmsh's MSH format, in the versions 1, 2, 4.0 and 4.1, as text or binary."""

import re
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdfem.mesh.io.contents import SHAPES, Contents, Numbering, UnusableMesh, by_value
from mdfem.mesh.io.formats.stream import Stream, numbers, text_of
from mdfem.mesh.io.groups import Group
from mdfem.types import Floats, Ints

# For each shape, its element types and their numbers of nodes.
_TYPES = {
    "vertex": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 52:18 "
    "53:21 54:24 55:27 56:30",
    "quad": "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 "
    "51:121 57:24 58:28 59:32 60:36 61:40",
    "tetra": "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 "
    "79:34 80:40 81:46 82:52 83:58 137:16",
    "pyramid": "7:5 14:14 19:13 118:30 119:55 120:91 121:140 122:204 123:285 124:385 125:21 "
    "126:29 127:37 128:45 129:53 130:61 131:69",
    "prism": "6:6 13:18 18:15 90:40 91:75 106:126 107:196 108:288 109:405 110:550 111:24 "
    "112:33 113:42 114:51 115:60 116:69 117:78",
    "hexahedron": "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 99:32 100:44 "
    "101:56 102:68 103:80 104:92 105:104",
}
_ELEMENTS = {
    int(pair.split(":")[0]): (shape, int(pair.split(":")[1]))
    for shape, pairs in _TYPES.items()
    for pair in pairs.split()
}
_MESH = ("MeshFormat", "Nodes", "ParametricNodes", "NOD", "Elements", "ELM")
_ENTITIES = ("Point", "Curve", "Surface", "Volume")


class _Entity(NamedTuple):
    """A point, curve, surface or volume of the geometry, with the tags of its physical groups."""

    physicals: list[int]
    parent: tuple[int, int]
    """The dimension and tag of the entity that was partitioned, or else its own."""
    partitions: list[int]


def read(file: Path, contents: Contents) -> None:
    data = file.read_bytes()
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096]):
        data = text_of(file).encode()
    _GmshReader(Stream(data), contents).read()


class _GmshReader:
    def __init__(self, stream: Stream, contents: Contents) -> None:
        self.stream, self.contents = stream, contents
        self.version, self.size, self.partitions = 1.0, "i8", 0
        self.names: dict[tuple[int, int], str] = {}
        self.entities: dict[tuple[int, int], _Entity] = {}
        self.nodes: list[tuple[Ints, Floats]] = []
        self.elements: list[tuple[str, Ints, list[int]]] = []
        """The shape, a row of each element's tag and nodes, and the physical groups."""
        self.saved: list[_Entity] = []
        self.arrays: dict[tuple[str, bool], list[tuple[Ints, Floats]]] = {}
        self.steps: dict[tuple[str, bool], int] = {}

    def read(self) -> None:
        while line := self.stream.line():
            if not re.fullmatch(r"\$\w+", line):
                continue
            name = line[1:]
            ending = re.compile(rb"(?i)\$End%b\b" % name.encode())
            end = ending.search(self.stream.data, self.stream.at)
            needed = name in _MESH or not (end or self.elements)
            with nullcontext() if needed else self.contents.optional(f"section ${name[:40]}"):
                if not end:
                    raise ValueError(f"the section ${name[:40]} has no end")
                self._section(name, end.start())
            self.stream.at = end.end() if end else len(self.stream.data)
        if not self.nodes or not self.elements:
            raise UnusableMesh("it has no cells. In Gmsh, mesh the geometry before saving")
        self._add_piece()
        self._warn_of_missing_entities()

    def _section(self, name: str, end: int) -> None:
        if name == "MeshFormat":
            self._format()
        elif name == "PhysicalNames":
            self._names()
        elif name in ("NodeData", "ElementData"):
            self._data(name == "NodeData")
        elif name == "ElementNodeData":
            raise ValueError("only values by node or by element are read")
        elif name in ("Entities", "PartitionedEntities"):
            self._entities(name != "Entities")
        elif name in ("Elements", "ELM"):
            self._elements() if self.version >= 4 else self._elements_before_v4(end)
            self._require_end(name, end)
        elif name in _MESH:
            parametric = name == "ParametricNodes"
            self._nodes() if self.version >= 4 else self._nodes_before_v4(parametric)
            self._require_end(name, end)

    def _require_end(self, name: str, end: int) -> None:
        if self.stream.at > end or self.stream.data[self.stream.at : end].strip():
            raise ValueError(f"the section ${name} does not hold what it announces")

    def _format(self) -> None:
        version, binary, size = numbers(self.stream.line().split()[:3], "f8")
        if not (1 <= version < 3 or version in (4, 4.1)):
            raise UnusableMesh(f"it has version {version:g} of Gmsh's format. Save it as 4.1")
        self.version, self.size, self.stream.binary = version, f"i{size:.0f}", bool(binary)
        if binary and self.stream.one("i4") != 1:
            self.stream.order = ">"

    def _names(self) -> None:
        for _ in range(int(self.stream.line())):
            found = re.fullmatch(r'(?:(\d)\s+)?(-?\d+)\s+"?(.*?)"?', self.stream.line())
            if not found:
                raise ValueError("a line of $PhysicalNames is not a dimension, a tag and a name")
            for dim in [int(found[1])] if found[1] else range(4):
                self.names[dim, abs(int(found[2]))] = found[3]

    def _tags(self) -> list[int]:
        """A list of tags that follows its length."""
        return self.stream.take("i4", self.stream.one(self.size)).tolist()

    def _entities(self, partitioned: bool) -> None:
        take, one = self.stream.take, self.stream.one
        if partitioned:
            self.partitions = one(self.size)
            take("i4", 2 * one(self.size))
        for dim, count in enumerate(take(self.size, 4).tolist()):
            for _ in range(count):
                tag = one("i4")
                parent = (one("i4"), one("i4")) if partitioned else (dim, tag)
                partitions = self._tags() if partitioned else []
                take("f8", 3 if dim == 0 and self.version > 4 else 6)
                self.entities[dim, tag] = _Entity(self._tags(), parent, partitions)
                if dim:
                    self._tags()

    def _blocks(self) -> Any:
        """For each block of nodes or elements: its entity, its kind and its length."""
        for _ in range(self.stream.take(self.size, 4 if self.version > 4 else 2)[0]):
            first, second, kind = self.stream.take("i4", 3).tolist()
            entity = (first, second) if self.version > 4 else (second, first)
            yield entity, kind, self.stream.one(self.size)

    def _nodes(self) -> None:
        for (dim, _), parametric, count in self._blocks():
            width = 3 + (dim if parametric else 0)
            if self.version > 4:
                tags = self.stream.take(self.size, count)
                [points] = self.stream.rows(count, ("f8", width))
            else:
                tags, points = self.stream.rows(count, ("i4", 1), ("f8", width))
            self.nodes.append((tags.ravel(), points[:, :3]))

    def _elements(self) -> None:
        for key, kind, count in self._blocks():
            shape, width = _element(kind)
            [rows] = self.stream.rows(count, (self.size if self.version > 4 else "i4", 1 + width))
            entity = self.entities.get(key, _Entity([], key, []))
            if count and entity.parent[0] == key[0]:  # The rest lie between partitions.
                self.elements.append((shape, rows, entity.physicals))
                self.saved.append(entity)

    def _nodes_before_v4(self, parametric: bool) -> None:
        count = int(self.stream.line())
        for rows in (1 for _ in range(count)) if parametric else [count]:
            tags, points = self.stream.rows(rows, ("i4", 1), ("f8", 3))
            self.nodes.append((tags.ravel(), points))
            if parametric:
                self.stream.take("f8", self.stream.take("i4", 2)[0] % 3)

    def _elements_before_v4(self, end: int) -> None:
        stream, count = self.stream, int(self.stream.line())
        if stream.binary:
            values = stream.take("i4", (end - stream.at) // 4)
        else:
            values, stream.at = numbers(stream.data[stream.at : end].split(), "i8"), end
        index = _index_cells(values.tolist(), stream.binary, self.version)
        kinds, starts, physicals, firsts = index.T
        if len(kinds) != count:
            raise ValueError(f"it announces {count:,} elements and has {len(kinds):,}")
        for kind, chosen in by_value(kinds):
            shape, width = _element(kind)
            for physical, members in by_value(physicals[chosen]):
                own = chosen[members, None]
                rows = values[np.hstack([starts[own], firsts[own] + np.arange(width)])]
                self.elements.append((shape, rows, [physical] if physical else []))

    def _data(self, on_nodes: bool) -> None:
        """The first time step of a view, which may come in several sections."""
        texts, _, integers = (self._lines() for _ in range(3))
        step, components, count = map(int, integers[:3])
        key = (texts[0].strip('"') if texts else "", on_nodes)
        if self.steps.setdefault(key, step) == step:
            tags, values = self.stream.rows(count, ("i4", 1), ("f8", components))
            self.arrays.setdefault(key, []).append((tags.ravel(), values))

    def _lines(self) -> list[str]:
        return [self.stream.line() for _ in range(min(int(self.stream.line()), 100))]

    def _add_piece(self) -> None:
        tags, points = map(np.concatenate, zip(*self.nodes, strict=True))
        piece = self.contents.piece(points)
        nodes = Numbering(tags)
        for shape, rows, physicals in self.elements:
            ids = piece.add(shape, nodes(rows[:, 1:]))
            for physical in map(abs, physicals):  # The sign is an orientation.
                piece.groups[self._group(SHAPES[shape][0], physical)].append(ids)
        saved = {(group.name, group.number) for group in piece.groups}
        self.contents.declared += [
            self._group(dim, tag)
            for (dim, tag), name in self.names.items()
            if (name, tag) not in saved
        ]
        cells = Numbering(np.concatenate([rows[:, 0] for _, rows, _ in self.elements]))
        for (name, on_nodes), parts in self.arrays.items():
            for tags, values in parts:
                at, known = (nodes if on_nodes else cells).find(tags)
                piece.attach(name, values[known], at[known], on_nodes)

    def _group(self, dim: int, tag: int) -> Group:
        return Group(_ENTITIES[dim].lower(), self.names.get((dim, tag), ""), tag)

    def _warn_of_missing_entities(self) -> None:
        present = {partition for entity in self.saved for partition in entity.partitions}
        if len(present) == 1 < self.partitions:
            self.contents.warnings.append(
                f"it holds only one of {self.partitions} partitions. For the whole domain, save "
                "them in one file, with Mesh.PartitionSplitMeshFiles = 0"
            )
            return
        dim = max((dim for dim, _ in self.entities), default=0)
        parents = {entity.parent for entity in self.entities.values() if entity.parent[0] == dim}
        if dim and (lost := sorted(parents - {entity.parent for entity in self.saved})):
            kind, tags = _ENTITIES[dim], ", ".join(str(tag) for _, tag in lost[:10])
            self.contents.warnings.append(
                f"its {kind.lower()} {tags} was not saved, and is no part of the domain. If it "
                f"should be, mesh in {dim}D and add a Physical {kind} in Gmsh"
            )


def _element(kind: int) -> tuple[str, int]:
    if kind not in _ELEMENTS:
        raise UnusableMesh(f"it has elements of Gmsh's type {kind}. Mesh with standard elements")
    return _ELEMENTS[kind]


def _index_cells(values: list[int], binary: bool, version: float) -> Ints:
    """For each element before version 4: its type, start, physical group, and start of nodes."""
    found, at = [], 0
    while at < len(values):
        if binary:
            (kind, count, tags), at, skip = values[at : at + 3], at + 3, 1
        else:
            kind, count, skip = values[at + 1], 1, 3 if version >= 2 else 2
            tags = values[at + 2] if version >= 2 else 3
        step = skip + tags + _element(kind)[1]
        if tags < 0 or not 0 <= count * step <= len(values) - at:
            raise ValueError("its elements end too soon")
        for _ in range(count):
            found.append((kind, at, values[at + skip] if tags else 0, at + skip + tags))
            at += step
    return np.array(found, dtype=np.int64).reshape(-1, 4)
