"""VTK's legacy format (.vtk), up to version 5.1, as text or binary."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from mdfem.mesh.io.contents import Contents, Piece, UnusableMesh
from mdfem.mesh.io.formats import vtk_cells
from mdfem.mesh.io.formats.stream import Stream, decode, numbers, text_of
from mdfem.types import Ints

_KINDS = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_KINDS |= {f"unsigned_{name}": f"u{kind[1]}" for name, kind in _KINDS.items()}
_KINDS |= {f"vtktype{s}int{8 * n}": f"{s or 'i'}{n}" for s in ("", "u") for n in (1, 2, 4, 8)}
_KINDS |= {"float": "f4", "double": "f8", "vtkidtype": "i4"}
_KINDS |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}
_POLYDATA = {
    "VERTICES": vtk_cells.POLYVERTEX,
    "LINES": vtk_cells.POLYLINE,
    "POLYGONS": vtk_cells.POLYGON,
    "TRIANGLE_STRIPS": vtk_cells.STRIP,
}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1)


def read(file: Path, contents: Contents) -> None:
    data = file.read_bytes()
    binary = bool(re.search(rb"(?i)\n\s*BINARY\s+DATASET", data[:4096]))
    data = data if binary else text_of(file).encode()
    header = re.search(rb"(?im)^\s*(?:ASCII|BINARY)\s+DATASET\s+(\w+)", data[:4096])
    if not header:
        raise UnusableMesh("this VTK file has no DATASET. Save it as an unstructured grid")
    stream = Stream(data, binary, ">")
    stream.at = header.end()
    piece, ids = _mesh(decode(header[1]).upper(), stream, contents)
    arrays: dict[str, dict[str, Any]] = {"CELL_DATA": {}, "POINT_DATA": {}}
    with contents.optional("last data"):
        _arrays(stream, arrays, {"CELL_DATA": len(ids), "POINT_DATA": len(piece.points)}, contents)
    vtk_cells.add_arrays(piece, ids, *arrays.values())


def _mesh(dataset: str, stream: Stream, contents: Contents) -> tuple[Piece, Ints]:
    if not re.fullmatch(r"POLYDATA|STRUCTURED_POINTS|(RECTILINEAR|\w*STRUCTURED)_GRID", dataset):
        raise UnusableMesh(f"it holds a VTK {dataset}. Save it as an unstructured grid")
    found = _sections(stream)
    counts = [int(n) for n in found.get("DIMENSIONS", ())]
    if dataset == "STRUCTURED_POINTS":
        steps = found.get("SPACING", found.get("ASPECT_RATIO", 1))
        indices = vtk_cells.structured_points([range(n) for n in counts])
        points = found.get("ORIGIN", 0) + steps * indices
    elif dataset == "RECTILINEAR_GRID":
        points = vtk_cells.structured_points([found[f"{axis}_COORDINATES"] for axis in "XYZ"])
    else:
        points = found["POINTS"]
    piece = contents.piece(points)
    if dataset == "UNSTRUCTURED_GRID":
        return piece, vtk_cells.add_cells(piece, found["CELL_TYPES"], *found["CELLS"])
    if dataset != "POLYDATA":
        return piece, vtk_cells.add_structured_cells(piece, counts)
    for key in (key for key in _POLYDATA if key in found):
        vtk_cells.add_cells(piece, np.full(len(found[key][0]), _POLYDATA[key]), *found[key])
    return piece, np.arange(piece.count)


class _Sections(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise ValueError(f"it has no {key}")


def _sections(stream: Stream) -> _Sections:
    """Everything before the data, by keyword."""
    found = _Sections()
    while not re.match(r"(?i)(CELL|POINT)_DATA|$", stream.peek()):
        key, *words = stream.line().split()
        key = key.upper()
        if key == "POINTS":
            found[key] = _array(stream, words[1], int(words[0]), 3, words[2:]).reshape(-1, 3)
        elif key.endswith("_COORDINATES"):
            found[key] = _array(stream, words[1], int(words[0]), rest=words[2:])
        elif key == "CELL_TYPES":
            found[key] = _array(stream, "int", int(words[0]), rest=words[1:])
        elif key == "CELLS" or key in _POLYDATA:
            found[key] = _cells(stream, int(words[0]), int(words[1]), words[2:])
        elif key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            found[key] = numbers(words, "f8")
        elif key == "EXTENT":
            found["DIMENSIONS"] = np.diff(numbers(words, "i8"))[::2] + 1
        elif key == "FIELD":
            _field(stream, int(words[-1]))
        else:
            raise ValueError(f"{key[:40]!r} stands where a keyword should")
    return found


def _cells(stream: Stream, count: int, size: int, rest: list[str]) -> tuple[Ints, Ints, Ints]:
    """The starts and the sizes of the cells in a list of nodes, and that list."""
    if _starts(stream, b"OFFSETS"):
        offsets, nodes = (_array(stream, stream.line().split()[1], n) for n in (count, size))
        return offsets[:-1].astype(np.int64), np.diff(offsets.astype(np.int64)), nodes
    nodes = _array(stream, "int", size, rest=rest).astype(np.int64)
    values, starts, at = nodes.tolist(), [], 0
    while at < size:
        starts.append(at)
        at += 1 + max(values[at], 0)
    if len(starts) != count:
        raise ValueError(f"it announces {count:,} cells and has {len(starts):,}")
    first = np.array(starts, dtype=np.int64)
    return first + 1, nodes[first], nodes


def _arrays(
    stream: Stream, arrays: dict[str, dict[str, Any]], rows: dict[str, int], contents: Contents
) -> None:
    place, color = "", "unsigned_char" if stream.binary else "float"
    while line := stream.line():
        key, *words = line.split()
        key, found = key.upper(), {}
        if key in arrays:
            place = key
        elif key == "FIELD":
            found = _field(stream, int(words[-1]))
        elif key == "LOOKUP_TABLE":
            _array(stream, color, 4 * int(words[1]))
        elif key == "COLOR_SCALARS":
            values = _array(stream, color, rows[place], int(words[1]))
            found[words[0]] = values if stream.binary else np.rint(255 * values).astype(int)
        elif key == "TEXTURE_COORDINATES":
            found[words[0]] = _array(stream, words[2], rows[place], int(words[1]))
        elif key == "SCALARS" or key in _COMPONENTS:
            if _starts(stream, b"LOOKUP_TABLE"):
                stream.line()
            components = _COMPONENTS.get(key) or int([*words, "1"][2])
            found[words[0]] = _array(stream, words[1], rows[place], components)
        else:
            raise ValueError(f"{key[:40]!r} stands where a keyword should")
        for name, values in found.items():
            with contents.optional(f"array {unquote(name)!r}"):
                contents.keep(arrays[place], unquote(name), vtk_cells.as_rows(values, rows[place]))


def _field(stream: Stream, count: int) -> dict[str, Any]:
    found = {}
    for _ in range(count):
        if (line := stream.line()) != "NULL_ARRAY":
            name, components, rows, kind, *rest = line.split()
            found[name] = _array(stream, kind, int(rows), int(components), rest)
    return found


def _array(stream: Stream, kind: str, rows: int, components: int = 1, rest: Any = ()) -> Any:
    """Read rows·components values. The first, `rest`, stood on the line of their keyword."""
    kind, count = kind.lower(), rows * components
    if kind in ("string", "utf8_string", "variant"):
        values = np.array([_string(stream) for _ in range(count)], dtype=str)
    elif kind == "bit" and stream.binary:
        values = np.unpackbits(stream.take("u1", (count + 7) // 8))[:count]
    elif kind not in (*_KINDS, "bit"):
        raise ValueError(f"{kind[:40]!r} stands where a type of numbers should")
    elif stream.binary:
        values = stream.take(_KINDS[kind], count)
    else:  # Some writers call any number an int.
        values = np.concatenate([numbers(rest, "f8"), stream.take("f8", count - len(rest))])
        if _KINDS.get(kind, "i")[0] != "f" and (values.astype(np.int64) == values).all():
            values = values.astype(np.int64)
    if _starts(stream, b"METADATA"):
        _skip_metadata(stream, components)
    return values


def _starts(stream: Stream, keyword: bytes) -> bool:
    return stream.data[stream.at : stream.at + 80].lstrip().upper().startswith(keyword)


def _skip_metadata(stream: Stream, components: int) -> None:
    """Skip a METADATA block. It ends at a blank line, but a component's name may be blank too."""
    stream.line()
    while line := stream.rest_of_line():
        for _ in range(min(components, 10_000) if line == "COMPONENT_NAMES" else 0):
            stream.rest_of_line()


def _string(stream: Stream) -> str:
    if not stream.binary:
        if stream.at >= len(stream.data):
            raise ValueError("it ends within a list of texts")
        return unquote(stream.rest_of_line())
    # The two leading bits say whether the length has 8, 4, 2 or 1 bytes.
    width = 8 >> (stream.data[stream.at] >> 6)
    length = int.from_bytes(stream.take("u1", width).tobytes()) % 2 ** (8 * width - 2)
    return decode(stream.take("u1", length).tobytes())
