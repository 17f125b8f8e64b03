"""A mesh of simplices with node arrays as a VTK XML file."""

import base64
import zlib
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from mdfem.types import Floats, Ints

_CELL_TYPES = {(1, 2): 3, (2, 3): 5, (3, 4): 10, (1, 3): 21, (2, 6): 22, (3, 10): 24}
"""By dimension and number of nodes."""
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}
_HEADER = 44
"""The characters that four 64-bit counts take in base 64."""


def write_vtu(
    path: Path, points: Floats, cells: Ints, arrays: Mapping[str, Floats], axes: str = "xyz"
) -> None:
    """`points` has the shape (d, vertices), with a row for each of the first d `axes`."""
    dim, count = len(points), cells.shape[1]
    xyz = np.zeros((points.shape[1], 3))
    xyz[:, ["xyz".index(axis) for axis in axes[:dim]]] = points.T
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(xyz)}" NumberOfCells="{count}">',
        f'<PointData Scalars="{next(iter(arrays))}">',
        *(_array(name, "Float64", values) for name, values in arrays.items()),
        "</PointData><Points>",
        _array("Points", "Float64", xyz, ' NumberOfComponents="3"'),
        "</Points><Cells>",
        _array("connectivity", "Int64", cells.T),
        _array("offsets", "Int64", len(cells) * np.arange(1, count + 1)),
        _array("types", "UInt8", np.full(count, _CELL_TYPES[dim, len(cells)])),
        "</Cells></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    path.write_text("\n".join(lines), encoding="ascii")


def read_vtu(path: Path) -> tuple[Floats, Ints, dict[str, Floats]]:
    """What `write_vtu` wrote, with a row for each of x, y and z, and the cells' corners alone."""
    arrays = {
        entry.attrib["Name"]: np.frombuffer(
            zlib.decompress(base64.b64decode((entry.text or "")[_HEADER:])),
            _TYPES[entry.attrib["type"]],
        )
        for entry in ElementTree.parse(path).iter("DataArray")
    }
    types = arrays.pop("types")
    dim = next(dim for (dim, _), kind in _CELL_TYPES.items() if kind == types[0])
    cells = arrays.pop("connectivity").reshape(len(types), -1)[:, : dim + 1]
    del arrays["offsets"]
    return arrays.pop("Points").reshape(-1, 3).T, cells.T, arrays


def _array(name: str, kind: str, values: np.ndarray, more: str = "") -> str:
    """One compressed block, after a header that gives the count and sizes of the blocks."""
    raw = np.ascontiguousarray(values, dtype=_TYPES[kind]).tobytes()
    packed = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(packed)], dtype="<u8").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(packed)).decode()
    return f'<DataArray type="{kind}" Name="{name}"{more} format="binary">{text}</DataArray>'
