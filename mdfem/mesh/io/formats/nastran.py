"""Nastran's bulk data, in small, large and free fields."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mdfem.mesh.io.contents import SHAPES, Contents, Numbering, UnusableMesh
from mdfem.mesh.io.formats.stream import numbers, text_of

# By card: the shape, and how many nodes it may have.
_CELLS = {"CTETRA": ("tetra", 10), "CPENTA": ("prism", 15), "CHEXA": ("hexahedron", 20)}
_CELLS |= dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13))
_CELLS |= dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), ("line", 2))
_CELLS |= dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), ("triangle", 3))
_CELLS |= dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), ("triangle", 6))
_CELLS |= dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("quad", 4))
_CELLS |= dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), ("quad", 8))
_CELLS |= dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", 9))
_OTHER_CELLS = re.compile(
    r"C(TRI|TRAX|QUAD|QDMEM|TET|PENT|PYR|HEX|IHEX|WEDGE|IF)\w*|EGRID|SEBULK|=.*"
)
_UNREAD = re.compile(r"CONROD|CBEND|CBEAM3|CHBDY\w?|SET[1-4]|BSURFS?|BCPROPS?|BEDGE|BCBODY1?")
"""Cards that define sets, surfaces or further line elements."""
_INCLUDE = re.compile(r"""(?im)^[ \t]*INCLUDE\s+(?:'([^']*)'|"([^"]*)"|(\S+))""")


def read(file: Path, contents: Contents) -> None:
    text = re.split(r"(?im)^[ \t]*BEGIN +BULK.*", _text(file, contents), maxsplit=1)[-1]
    grids: list[list[str]] = []
    systems: dict[str, list[str]] = {}
    cells: dict[tuple[str, int], list[list[str]]] = defaultdict(list)
    default, deck = "", list(_cards(text))
    # A blank property id is the element's own id, unless BAROR or BEAMOR gives a default.
    properties = {f"C{name[:-2]}": row[1] for name, row in deck if name in ("BAROR", "BEAMOR")}
    for name, fields in deck:
        if name == "GRID":
            grids.append((fields + [""] * 5)[:5])
        elif name == "GRDSET":
            default = fields[1]
        elif name in ("CORD2R", "CORD2C", "CORD2S"):
            systems[str(int(fields[0]))] = [name[-1], *(field or "0" for field in fields[1:11])]
        elif name in _CELLS:
            shape, most = _CELLS[name]
            nodes = fields[2 : 2 + most]
            if len(nodes) < most or not all(nodes) or "0" in nodes:  # Midside nodes are optional.
                nodes = nodes[: SHAPES[shape][1]]
            cells[shape, len(nodes)].append(
                [fields[1] or properties.get(name) or fields[0], *nodes]
            )
        elif _UNREAD.fullmatch(name):
            contents.warnings.append(f"its {name} cards are left out")
        elif _OTHER_CELLS.fullmatch(name):
            raise UnusableMesh(f"it has {name} cards, which are not read. Export it as .vtu")
    points = numbers([x or "0" for grid in grids for x in grid[2:]], "f8").reshape(-1, 3)
    frames = numbers([grid[1] or default or "0" for grid in grids], "i8")
    for frame in np.unique(frames):
        points[frames == frame] = _to_basic(points[frames == frame], int(frame), systems)
    piece, numbering = contents.piece(points), Numbering(numbers([g[0] for g in grids], "i8"))
    for (shape, size), rows in cells.items():
        table = numbers([word for row in rows for word in row], "i8").reshape(-1, 1 + size)
        piece.label("pid", piece.add(shape, numbering(table[:, 1:])), table[:, 0])


def _text(file: Path, contents: Contents) -> str:
    def include(found: re.Match[str]) -> str:
        known = len(contents.files)
        other = contents.companion(file, re.sub(r"\s*\n\s*", "", "".join(found.groups(""))))
        return _text(other, contents) if len(contents.files) > known else ""

    return _INCLUDE.sub(include, text_of(file))


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    """The name and the fields of each card, with those of its continuation lines."""
    name, fields = "", list[str]()
    for raw in text.split("\n"):
        line = raw.partition("$")[0].rstrip().upper()
        if not line:
            continue
        first, row = _fields(line)
        if first == "ENDDATA":
            break
        if first.startswith("BEGIN"):
            raise UnusableMesh("it has superelements. Export the model as one bulk data section")
        if first[:1] in ("", "+", "*"):
            fields += row
        else:
            yield name, fields
            name, fields = first.rstrip("*_ "), row  # meshio ends quadratic solids in _.
    yield name, fields


def _fields(line: str) -> tuple[str, list[str]]:
    """The first field of a line, and those up to the mark of a continuation."""
    if "," in line:
        first, *row = (field.strip() for field in line.split(","))
        count = 4 if "*" in first else 8
        if len(row) > count and not re.fullmatch(r"[-+]?[\d.]+\.\S*|-?[\d.]+", row[-1]):
            row.pop()
        return first, row + [""] * (count - len(row))
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip(), [line[at : at + width].strip() for at in range(8, 72, width)]


def _to_basic(points: np.ndarray, frame: int, systems: dict[str, list[str]]) -> np.ndarray:
    """Convert points from a rectangular, cylindrical or spherical system to the basic one."""
    if not frame:
        return points
    if str(frame) not in systems:
        raise UnusableMesh(
            f"its nodes are in the coordinate system {frame}, which no CORD2 card defines. "
            "Export them in the basic system"
        )
    kind, parent, *words = systems[str(frame)]
    others = {key: system for key, system in systems.items() if key != str(frame)}
    origin, up, side = _to_basic(numbers(words, "f8").reshape(3, 3), int(parent), others)
    z = (up - origin) / np.linalg.norm(up - origin)
    y = np.cross(z, side - origin)
    y /= np.linalg.norm(y)
    r, (a, b) = points[:, 0], np.radians(points[:, 1:]).T
    if kind == "C":
        points = np.stack([r * np.cos(a), r * np.sin(a), points[:, 2]], axis=1)
    elif kind == "S":
        points = (r * [np.sin(a) * np.cos(b), np.sin(a) * np.sin(b), np.cos(a)]).T
    return origin + points @ [np.cross(y, z), y, z]
