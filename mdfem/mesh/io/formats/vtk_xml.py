"""VTK's XML formats: grids of every kind, their parallel forms, and collections of them."""

import base64
import lzma
import re
import zlib
from bisect import bisect_right
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from mdfem.mesh.io.contents import MAX_BYTES, Contents, Piece, UnusableMesh
from mdfem.mesh.io.formats import vtk_cells
from mdfem.mesh.io.formats.stream import Stream, decode, numbers, text_of
from mdfem.mesh.io.groups import Group
from mdfem.types import Ints

_GRIDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
_COLLECTIONS = (
    *(f"P{grid}" for grid in _GRIDS),
    *("Collection", "vtkMultiBlockDataSet", "vtkMultiPieceDataSet"),
    *("vtkPartitionedDataSet", "vtkPartitionedDataSetCollection"),
)
_POLYDATA = {
    "Verts": vtk_cells.POLYVERTEX,
    "Lines": vtk_cells.POLYLINE,
    "Polys": vtk_cells.POLYGON,
    "Strips": vtk_cells.STRIP,
}


def read(file: Path, contents: Contents, scope: str = "") -> None:
    """Read a file. In a collection, `scope` is the path of the block that it fills."""
    document = _Document(file)
    kind = document.root.get("type", "")
    if kind not in (*_GRIDS, *_COLLECTIONS):
        raise UnusableMesh(f"it holds a VTK {kind[:40]}. Save it as an unstructured grid")
    grid = _child(document.root, kind)
    if kind in _COLLECTIONS:
        _collection(grid, file, contents, scope)
        return
    for element in grid.findall("Piece"):
        if element.get("NumberOfPoints", "").strip() == "0":
            continue
        piece, ids = _piece(document, grid, element, contents)
        arrays: list[dict[str, Any]] = [{}, {}]
        places = ("CellData", len(ids)), ("PointData", len(piece.points))
        for found, (tag, rows) in zip(arrays, places, strict=True):
            for array in element.iterfind(f"{tag}/*[@Name]") if rows else ():
                with contents.optional(f"array {array.attrib['Name']!r}"):
                    values = vtk_cells.as_rows(document.array(array, rows), rows)
                    contents.keep(found, array.attrib["Name"], values)
        vtk_cells.add_arrays(piece, ids, *arrays)


def _collection(parent: Element, file: Path, contents: Contents, scope: str) -> None:
    """The files of the first time step. A named block is a group, in the scope of its parents."""
    times = [child.get("timestep") for child in parent]
    for child in (child for child in parent if child.get("timestep") == times[0]):
        pieces, files = len(contents.pieces), len(contents.files)
        block = child.get("name", "")
        inner = ".".join(filter(None, (scope, block)))
        if name := child.get("Source") or child.get("file"):
            other = contents.companion(file, name)
            if len(contents.files) > files:
                read(other, contents, inner)
        else:
            _collection(child, file, contents, inner)
        group = Group("block", block, scope=scope or "root")
        contents.declared += [group] if block and name else []
        for piece in contents.pieces[pieces:] if block else ():
            piece.groups[group].append(np.arange(piece.count))


def _piece(
    document: "_Document", grid: Element, element: Element, contents: Contents
) -> tuple[Piece, Ints]:
    def named(parent: Element, name: str) -> Ints:
        return document.array(_child(parent, f"*[@Name='{name}']")).astype(np.int64)

    def cells(parent: Element) -> tuple[Ints, Ints, Ints]:
        nodes, ends = named(parent, "connectivity"), named(parent, "offsets")
        ends = np.trim_zeros(ends, "b")  # DOLFIN pads them when it compresses.
        sizes = np.diff(ends, prepend=0)
        return ends - sizes, sizes, nodes

    extent = numbers(element.get("Extent", "").split(), "i8").reshape(-1, 2).tolist()
    indices = [range(low, high + 1) for low, high in extent]
    if grid.tag == "ImageData":
        defaults = {"Origin": "0 0 0", "Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"}
        origin, steps, turn = (numbers(grid.get(*pair).split(), "f8") for pair in defaults.items())
        points = origin + (vtk_cells.structured_points(indices) * steps) @ turn.reshape(3, 3).T
    elif grid.tag == "RectilinearGrid":
        axes = _child(element, "Coordinates")
        points = vtk_cells.structured_points([document.array(axis) for axis in axes])
    else:
        array = _child(element, "Points/DataArray")
        points = document.array(array).reshape(-1, int(array.get("NumberOfComponents", 3)))
    piece = contents.piece(points)
    if extent:
        counts = [*map(len, indices)]
        ids = vtk_cells.add_structured_cells(piece, counts) if all(counts) else piece.reserve(0)
        return piece, ids
    for tag, kind in (_POLYDATA if grid.tag == "PolyData" else {"Cells": 0}).items():
        if count := int(element.get(f"NumberOf{tag}", 0)):
            parent = _child(element, tag)
            lists = cells(parent)
            if len(lists[0]) != count:
                raise ValueError(f"it announces {count:,} cells and has {len(lists[0]):,}")
            kinds = np.full(count, kind) if kind else named(parent, "types")
            vtk_cells.add_cells(piece, kinds, *lists)
    return piece, np.arange(piece.count)


def _child(parent: Element, path: str) -> Element:
    if (child := parent.find(path)) is None:
        raise ValueError(f"<{parent.tag}> lacks {path}")
    return child


def parse(text: str) -> Element:
    """XML without its declaration, whose encoding no longer applies."""
    return fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text.removeprefix("\ufeff")))


class _Document:
    """A file's elements, and its arrays in any encoding."""

    def __init__(self, file: Path) -> None:
        data = file.read_bytes()
        if not re.search(rb"<AppendedData[^>]*raw", data):
            data = text_of(file).encode()
        self._appended, self._raw = b"", False
        if found := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended, self._raw = data[found.end() :], b"raw" in found[1]
            data = data[: found.start()] + b"</VTKFile>"
        self.root = parse(decode(data))
        self._order: Any = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        offsets = (int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]"))
        self._offsets = sorted({*offsets, len(self._appended)})
        self._keep_first_step()

    def _keep_first_step(self) -> None:
        """In a series within one file, each array lists the time steps at which it holds."""
        steps = {
            (parent, array): [*map(int, array.attrib["TimeStep"].split())]
            for parent in self.root.iterfind(".//*[@TimeStep]/..")
            for array in parent.iterfind("*[@TimeStep]")
        }
        first = min((step for own in steps.values() for step in own), default=0)
        for (parent, array), own in steps.items():
            if own and first not in own:
                parent.remove(array)
        # With inline data, VTK writes each step as further pieces, and marks them all as step 0.
        for grid in self.root.iterfind("*[@TimeValues]"):
            pieces, count = grid.findall("Piece"), len(grid.attrib["TimeValues"].split())
            if count and len(pieces) % count == 0 and {*map(tuple, steps.values())} == {(0,)}:
                for piece in pieces[len(pieces) // count :]:
                    grid.remove(piece)

    def array(self, element: Element, rows: int = 0) -> Any:
        kind, form = element.get("type", ""), element.get("format", "ascii").lower()
        dtype = np.dtype("u1" if kind in ("String", "Bit") else kind.lower())
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if form == "ascii":
            values = numbers(text.split(), dtype)
        else:
            data = self._unpack(self._bytes(element) if form == "appended" else _base64(text))
            values = np.frombuffer(data, dtype.newbyteorder(self._order))
            if kind == "Bit":
                values = np.unpackbits(values)[: rows * int(element.get("NumberOfComponents", 1))]
        if kind == "String":
            return np.array(decode(values.astype("u1").tobytes()).split("\0")[:-1], dtype=str)
        return values

    def _bytes(self, element: Element) -> bytes:
        start = int(element.attrib["offset"])
        data = self._appended[start : self._offsets[bisect_right(self._offsets, start)]]
        return data if self._raw else _base64(data.partition(b"<")[0].decode())

    def _unpack(self, data: bytes) -> bytes:
        """The bytes of an array, which follow a header of sizes and may be compressed in blocks."""
        if not data:
            return data
        stream = Stream(data, binary=True, order=self._order)
        if not (compressor := self.root.get("compressor")):
            return stream.take("u1", stream.one(self._header)).tobytes()
        count, full, last = stream.take(self._header, 3).tolist()
        sizes = stream.take(self._header, count).tolist()
        lengths = [*[full] * (count - 1), last or full][:count]
        if sum(lengths) > MAX_BYTES:
            raise ValueError(f"an array announces {sum(lengths):,} bytes")
        return b"".join(
            _decompress(compressor, stream.take("u1", size).tobytes(), length)
            for size, length in zip(sizes, lengths, strict=True)
        )


def _base64(text: str) -> bytes:
    """A header and its data may be encoded apart, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(r"[^=]+=*", "".join(text.split()))))


def _decompress(compressor: str, data: bytes, length: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        from lz4.block import decompress

        block = decompress(data, uncompressed_size=min(length, 256 * len(data)))
    elif compressor == "vtkZLibDataCompressor":
        block = zlib.decompressobj().decompress(data, length + 1)
    elif compressor == "vtkLZMADataCompressor":
        block = lzma.LZMADecompressor(memlimit=MAX_BYTES).decompress(data, length + 1)
    else:
        raise UnusableMesh(f"it is packed by {compressor[:40]}. Save it with zlib, LZ4 or LZMA")
    if len(block) != length:
        raise ValueError("a compressed block has the wrong length")
    return block
