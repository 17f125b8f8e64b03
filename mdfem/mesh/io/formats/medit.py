"""Medit's format (.mesh and .meshb), which MMG, FreeFEM and TetGen write."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mdfem.mesh.io.contents import Contents, UnusableMesh, by_value
from mdfem.mesh.io.formats.stream import Stream, text_of
from mdfem.mesh.io.groups import Group

# By keyword: the shape, the number of nodes, and the keyword's code in binary files.
_CELLS = {
    "edges": ("line", 2, 5),
    "triangles": ("triangle", 3, 6),
    "quadrilaterals": ("quad", 4, 7),
    "tetrahedra": ("tetra", 4, 8),
    "prisms": ("prism", 6, 9),
    "pentahedra": ("prism", 6, None),
    "hexahedra": ("hexahedron", 8, 10),
    "hexaedra": ("hexahedron", 8, None),
    "pyramids": ("pyramid", 5, 49),
    "edgesp2": ("line", 3, 25),
    "trianglesp2": ("triangle", 6, 24),
    "quadrilateralsq2": ("quad", 9, 27),
    "tetrahedrap2": ("tetra", 10, 30),
    "hexahedraq2": ("hexahedron", 27, 33),
    "prismsp2": ("prism", 18, 86),
    "pyramidsp2": ("pyramid", 14, 87),
    "edgesp3": ("line", 4, 92),
    "trianglesp3": ("triangle", 10, 90),
    "tetrahedrap3": ("tetra", 20, 88),
}
_CODES = {3: "dimension", 4: "vertices", 54: "end"} | {v[2]: key for key, v in _CELLS.items()}
_OTHER_CELLS = r"(edges|triangles|quadrilaterals|tetrahedra|prisms|pyramids|hexahedra)[pq]\d|poly.*"
_KEYWORD = re.compile(rb'"[^"]*"|(?<!\S)([A-Za-z]\w*)')


def read(file: Path, contents: Contents) -> None:
    data = file.read_bytes()
    if data[:4] in (b"\1\0\0\0", b"\0\0\0\1"):
        stream = Stream(data, binary=True, order="<" if data[0] else ">")
        version = int(stream.take("i4", 2)[1])
        keywords = _binary_keywords(stream, "i8" if version > 2 else "i4")
    else:
        stream, version = Stream(re.sub("#.*", "", text_of(file)).encode()), 2
        keywords = _keywords(stream)
    real, whole = "f8" if version > 1 else "f4", "i8" if version > 3 else "i4"
    dim, points, blocks = 3, None, list[tuple[str, Any, Any]]()
    for key in keywords:
        if key == "end":
            break
        if key == "dimension":
            dim = stream.one("i4")
        elif key == "vertices":
            points, references = stream.rows(stream.one(whole), (real, dim), (whole, 1))
        elif key in _CELLS:
            shape, size, _ = _CELLS[key]
            count = stream.one(whole)
            size = size if stream.binary else _size(stream, count, size)
            nodes, labels = stream.rows(count, (whole, size), (whole, 1))
            blocks.append((shape, nodes, labels))
        elif re.fullmatch(_OTHER_CELLS, key):
            raise UnusableMesh(f"it has {key[:40]}. Mesh with elements of order 1 or 2")
        if key == "vertices" and not stream.binary and re.match(r"[-\d]", stream.peek()):
            raise ValueError("it has more vertices than it announces")
    else:
        contents.warnings.append("it lacks the keyword End, so it may have been cut short")
    if points is None:
        raise ValueError("it has no Vertices")
    piece = contents.piece(points)
    for shape, nodes, labels in blocks:
        piece.label("ref", piece.add(shape, nodes - 1), labels.ravel())
    for reference, members in by_value(references.ravel()):
        piece.node_sets[Group("vertex", number=reference, implicit=True)].append(members)


def _size(stream: Stream, count: int, size: int) -> int:
    """The nodes in each row. Gmsh lists all those of a quadratic cell under the plain keyword."""
    end = _KEYWORD.search(stream.data, stream.at)
    words = len(stream.data[stream.at : end.start() if end else None].split())
    for nodes in (size, *{4: (8, 9), 8: (20, 27)}.get(size, ())):
        if words == count * (nodes + 1):
            return nodes
    raise ValueError(f"it has {words:,} numbers for {count:,} cells of {size} nodes")


def _keywords(stream: Stream) -> Iterator[str]:
    while found := _KEYWORD.search(stream.data, stream.at):
        stream.at = found.end()
        if found[1]:
            yield found[1].decode().lower()


def _binary_keywords(stream: Stream, address: str) -> Iterator[str]:
    """The keywords of a binary file, in which each code is followed by the address of the next."""
    while stream.at < len(stream.data):
        code, following = stream.one("i4"), stream.one(address)
        yield _CODES.get(code, "")
        if following < stream.at:
            return
        stream.at = following
