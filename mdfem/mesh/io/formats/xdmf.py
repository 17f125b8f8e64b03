"""XDMF 2 and 3, with the numbers in the text, in HDF5 or in plain binary files."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from mdfem.mesh.io.contents import Contents, Piece, UnusableMesh
from mdfem.mesh.io.formats import hdf5, vtk_cells
from mdfem.mesh.io.formats.stream import Stream, numbers, text_of, whole
from mdfem.mesh.io.formats.vtk_xml import parse
from mdfem.mesh.io.groups import Group
from mdfem.types import Floats, Ints

# By name: VTK's type, and the number of nodes if it is fixed.
_TOPOLOGIES = {"polyvertex": (2, 0), "polyline": (4, 0), "polygon": (7, 0), "edge": (21, 3)}
_TOPOLOGIES |= dict.fromkeys(("triangle", "tri"), (5, 3))
_TOPOLOGIES |= dict.fromkeys(("quadrilateral", "quad"), (9, 4))
_TOPOLOGIES |= dict.fromkeys(("tetrahedron", "tet"), (10, 4))
_TOPOLOGIES |= dict.fromkeys(("hexahedron", "hex"), (12, 8))
_TOPOLOGIES |= {"pyramid": (14, 5), "wedge": (13, 6)}
# The same by the codes of a mixed topology.
_MIXED = {1: (2, 0), 2: (4, 0), 3: (7, 0), 4: (5, 3), 5: (9, 4), 6: (10, 4), 7: (14, 5)}
_MIXED |= {8: (13, 6), 9: (12, 8), 34: (21, 3), 35: (9, 9), 36: (5, 6), 37: (9, 8), 38: (10, 10)}
_MIXED |= {39: (14, 13), 40: (13, 15), 41: (13, 18), 48: (12, 20), 49: (12, 24), 50: (12, 27)}
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i"}


def read(file: Path, contents: Contents) -> None:
    _XdmfReader(file, contents).read()


class _XdmfReader:
    def __init__(self, file: Path, contents: Contents) -> None:
        self.file, self.contents = file, contents
        self.root = _document(file)
        self.included: dict[Path, Element] = {}
        self.pieces: dict[bytes, Piece] = {}

    def read(self) -> None:
        domains = self._children(self.root[0], "Domain")
        for grid, scope in (found for domain in domains for found in self._grids(domain)):
            topology, geometry = (self._children(grid, tag) for tag in ("Topology", "Geometry"))
            if topology and len(topology[0]) + len(topology[0].attrib):
                # Tags that have no geometry of their own belong to that of the file.
                shared = geometry or self.root.findall(".//Geometry[DataItem]")
                self._grid(grid, scope, topology[0], shared[0])
        if not self.pieces:
            raise UnusableMesh("it has no grid with a Topology and a Geometry. Export the mesh")

    def _grids(self, parent: Element, scope: str = "") -> Iterator[tuple[Element, str]]:
        """The grids that hold cells, and of a series only the first, with the scope of their sets.

        The grids of a collection are pieces of one mesh, and share its `scope`.
        """
        children = self._children(parent, "Grid")
        for grid in children[: 1 if _get(parent, "CollectionType") == "temporal" else None]:
            kind, name = _get(grid, "GridType"), grid.get("Name", "")
            if kind in ("collection", "tree"):
                pieces = kind == "collection" and _get(grid, "CollectionType") != "temporal"
                yield from self._grids(grid, (scope or name or kind) if pieces else scope)
            elif kind == "subset":
                self.contents.warnings.append(f"its subset {name!r} is left out. Save it as a Set")
            else:
                yield grid, scope or name

    def _children(self, parent: Element, tag: str) -> list[Element]:
        """The children with this tag, once inclusions and references are followed."""
        found = []
        for child in parent:
            if child.tag == "include" and child.get("href"):
                other = self.contents.companion(self.file, child.attrib["href"])
                if other not in self.included:
                    self.included[other] = _document(other)
                pointer = child.get("xpointer", "/*")
                found += _follow(self.included[other], pointer)
            elif child.tag == "include":
                found += _follow(self.root, child.get("xpointer", ""))
            elif child.tag == tag and (reference := child.get("Reference")):
                pointer = (child.text or "") if reference == "XML" else reference
                found += _follow(self.root, pointer)[:1]
            else:
                found.append(child)
        return [child for child in found if child.tag == tag]

    def _grid(self, grid: Element, scope: str, topology: Element, geometry: Element) -> None:
        kind = _get(topology, "TopologyType", "Type")
        counts = numbers(_get(topology, "Dimensions", "NumberOfElements").split(), "i8").tolist()
        points = self._points(geometry, counts[::-1])
        # Grids on the same points are one mesh and its tags.
        if (key := points.tobytes()) not in self.pieces:
            self.pieces[key] = self.contents.piece(points)
        piece = self.pieces[key]
        if kind.endswith("mesh"):
            ids = vtk_cells.add_structured_cells(piece, counts[::-1])
        else:
            ids = self._cells(piece, topology, kind, counts)
        arrays: dict[str, dict[str, Any]] = {"cell": {}, "node": {}}
        for attribute in self._children(grid, "Attribute"):
            name, centre = attribute.get("Name", ""), _get(attribute, "Center") or "node"
            with self.contents.optional(f"array {name!r}"):
                if centre in ("face", "edge"):
                    raise ValueError("only values by cell or by node are read")
                if centre in arrays and not _get(attribute, "ItemType"):
                    rows = len(ids) if centre == "cell" else len(points)
                    values = vtk_cells.as_rows(self._items(attribute)[0], rows)
                    self.contents.keep(arrays[centre], name, values)
        vtk_cells.add_arrays(piece, ids, *arrays.values())
        piece.groups[Group("grid", grid.get("Name", ""), implicit=True)].append(ids)
        for subset in self._children(grid, "Set"):
            with self.contents.optional(f"set {subset.get('Name')!r}"):
                self._set(piece, ids, subset, scope)

    def _set(self, piece: Piece, ids: Ints, subset: Element, scope: str) -> None:
        kind = _get(subset, "SetType", "Type")
        if kind not in ("cell", "node"):
            raise ValueError("only sets of cells or of nodes are read")
        group = Group(f"{kind}set", subset.get("Name", ""), scope=scope)
        among = ids if kind == "cell" else np.arange(len(piece.points))
        members = among[whole(self._items(subset)[0].ravel())]
        (piece.groups if kind == "cell" else piece.node_sets)[group].append(members)

    def _points(self, geometry: Element, counts: list[int]) -> Floats:
        kind, items = _get(geometry, "GeometryType", "Type") or "xyz", self._items(geometry)
        if kind.startswith("origin"):
            origin, steps = (item.ravel()[::-1][: len(counts)] for item in items)
            return origin + steps * vtk_cells.structured_points([range(n) for n in counts])
        if kind.startswith("vx"):
            return vtk_cells.structured_points([item.ravel() for item in items])
        if "_" in kind:
            return np.stack([item.ravel() for item in items], axis=1)
        if kind not in ("x", "xy", "xyz"):
            raise UnusableMesh(f"it has a geometry of type {kind[:40]}. Export it as XYZ")
        return items[0].reshape(-1, items[0].shape[-1] if items[0].ndim == 2 else len(kind))

    def _cells(self, piece: Piece, topology: Element, kind: str, counts: list[int]) -> Ints:
        items = self._items(topology)
        table: Any = whole(items[0]) if items else np.arange(len(piece.points))
        nodes, base = table.ravel(), int(_get(topology, "BaseOffset") or 0)
        if kind == "mixed":
            kinds, starts, sizes = _index_cells(nodes.tolist()).T
            return vtk_cells.add_cells(piece, kinds, starts, sizes, nodes - base)
        name, _, order = kind.partition("_")
        if name not in _TOPOLOGIES or not re.fullmatch(r"\d*", order):
            raise UnusableMesh(f"it has {kind[:40]} cells. Mesh with standard elements")
        code, size = _TOPOLOGIES[name]
        size = int(order or size or _get(topology, "NodesPerElement") or 0)
        size = size or (table.shape[1] if table.ndim == 2 else len(nodes) // math.prod(counts))
        if size < 1 or len(nodes) % size:
            raise ValueError(f"it has {len(nodes):,} node numbers for cells of {size} nodes")
        starts = np.arange(0, len(nodes), size)
        kinds, sizes = np.full_like(starts, code), np.full_like(starts, size)
        return vtk_cells.add_cells(piece, kinds, starts, sizes, nodes - base)

    def _items(self, parent: Element) -> list[Any]:
        return [self._item(item) for item in self._children(parent, "DataItem")]

    def _item(self, item: Element) -> Any:
        kind, form = _get(item, "ItemType", "Type"), _get(item, "Format") or "xml"
        shape, text = numbers(item.get("Dimensions", "").split(), "i8").tolist(), item.text or ""
        if kind == "hyperslab":
            bounds, values = self._items(item)
            return values[_slab(whole(bounds))]
        if kind in ("function", "coordinates", "collection", "tree"):
            raise UnusableMesh(f"it has a DataItem of type {kind}. Export plain arrays")
        if form == "hdf":
            # OpenGeoSys and ParaView select a slab as in file.h5:/path|start:stride:count:dims.
            place, bounds = re.split(r"\|(?=[\d\s:]+$)|$", text.strip(), maxsplit=1)
            name, _, path = place.rpartition(":")
            slab = _slab(numbers(" ".join(bounds.split(":")[:3]).split(), "i8"))
            values = hdf5.read(self.contents.companion(self.file, name), path, self.contents, slab)
            return values.reshape(shape) if slab and values.size == math.prod(shape) else values
        number = _get(item, "NumberType", "DataType") or "float"
        size = 1 if "char" in number else _get(item, "Precision") or 4
        dtype = f"{_KINDS.get(number, 'f')}{size}"
        if form == "xml":
            values = numbers(text.split(), dtype[0] + "8")
        else:
            data = self.contents.companion(self.file, text).read_bytes()
            stream = Stream(data, True, ">" if _get(item, "Endian") == "big" else "<")
            stream.at = int(item.get("Seek", 0))
            values = stream.take(dtype, math.prod(shape))
        return values.reshape(shape or -1)


def _slab(bounds: Ints) -> tuple[slice, ...]:
    """The slices of a hyperslab, from its starts, then its strides, and then its counts."""
    first, steps, counts = bounds.reshape(3, bounds.size // 3)
    return tuple(map(slice, first, first + steps * counts, steps))


def _document(file: Path) -> Element:
    root = Element("document")
    root.append(parse(re.sub(r"(</?)\w+:include\b", r"\1include", text_of(file))))
    return root


def _follow(root: Element, pointer: str) -> list[Element]:
    """The elements that an XPath or an XPointer names."""
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
    if steps := re.fullmatch(r"element\(/1((?:/\d+)+)\)", path):
        path = "/*" + re.sub(r"\d+", r"*{\g<0>}", steps[1])
    found = [root]
    for part in re.split(r"(\{\d+\})", re.sub(r"\[self::[^]]*\]", "", path)):
        if part.startswith("{"):
            found = found[int(part[1:-1]) - 1 :][:1]
        elif part:
            found = [child for parent in found for child in parent.findall("." + part)]
    # A grid's geometry can be found without its pointer, but a lost grid would be lost cells.
    if not found and not path.endswith("Geometry"):
        raise ValueError(f"it refers to {pointer.strip()[:80]}, which it lacks")
    return found


def _get(element: Element, *names: str) -> str:
    """The first of these attributes that is there, in lower case."""
    return next((element.attrib[name] for name in names if name in element.attrib), "").lower()


def _index_cells(values: list[int]) -> Ints:
    """A row for each cell of a mixed topology: VTK's type, and the start and number of nodes."""
    found, at = [], 0
    while at < len(values):
        if values[at] not in _MIXED:
            raise UnusableMesh(f"it has cells of XDMF's type {values[at]}. Mesh with standard ones")
        kind, size = _MIXED[values[at]]
        at, size = (at + 1, size) if size else (at + 2, max(values[at + 1], 0))
        found.append((kind, at, size))
        at += size
    return np.array(found, dtype=np.int64).reshape(-1, 3)
