"""Exodus II, in classic netCDF or in netCDF-4."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.mesh.formats import hdf5, vtk_hdf
from mdfem.mesh.formats.contents import SHAPES, Contents, Piece, UnusableMesh
from mdfem.mesh.formats.stream import decode
from mdfem.types import Ints

_SHAPES = {
    "sphere|circle|point": "vertex",
    "bar|beam|truss|rod|edge|line|shell2": "line",
    "tri": "triangle",
    "quad|shell": "quad",
    "tet": "tetra",
    "pyr": "pyramid",
    "wedge": "prism",
    "hex": "hexahedron",
}
_SIDES = {
    "line": "1 2",
    "triangle": "12 23 31",
    "quad": "12 23 34 41",
    "tetra": "124 234 143 132",
    "pyramid": "125 235 345 415 1432",
    "prism": "1254 2365 1463 132 456",
    "hexahedron": "1265 2376 3487 1584 1432 5678",
}


def read(file: Path, contents: Contents) -> None:
    arrays, types = _load(file)
    if any(name.startswith("VTKHDF/") for name in arrays):
        vtk_hdf.read(arrays, contents)
        return
    if not arrays.keys() & {"coord", "coordx"}:
        raise UnusableMesh(
            "this netCDF or HDF5 file is neither Exodus nor VTKHDF. Give the XDMF file that goes "
            "with it, if there is one, or export the mesh as .msh or .vtu"
        )
    axes = arrays.get("coord", [arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays])
    piece = contents.piece(np.transpose(axes))
    blocks: dict[int, Ints] = {}
    shells, triangles = [piece.reserve(0)], [piece.reserve(0)]
    for k, names in _sets(arrays, "eb", "connect"):
        kind = types[f"connect{k}"].lower()
        blocks[k] = piece.add(shape := _shape(kind), arrays[f"connect{k}"].astype(np.int64) - 1)
        if SHAPES[shape][0] == 2 and "shell" in kind:
            shells.append(blocks[k])
        elif shape == "triangle" and len(axes) == 3:
            triangles.append(blocks[k])
        for name in names:
            piece.groups[name].append(blocks[k])
    _side_sets(arrays, piece, np.concatenate(shells), np.concatenate(triangles))
    for k, names in _sets(arrays, "ns", "node_ns"):
        for name in names:
            piece.node_sets[name].append(np.arange(len(piece.points))[arrays[f"node_ns{k}"] - 1])
    with contents.optional("last data"):
        _variables(arrays, piece, blocks)


def _side_sets(arrays: dict[str, Any], piece: Piece, shells: Ints, triangles: Ints) -> None:
    """The first two sides of a shell are its faces.

    Some writers number `triangles`, which have three coordinates, as shells. Others number their
    edges from 1, which shows in a side 1 or 2 and none above 3.
    """
    sets = [
        (names, arrays[f"elem_ss{k}"] - 1, arrays[f"side_ss{k}"])
        for k, names in _sets(arrays, "ss", "elem_ss")
    ]
    used = {side for _, ids, sides in sets for side in np.unique(sides[np.isin(ids, triangles)])}
    if used - {1, 2, 3} or used == {3}:
        shells = np.concatenate([shells, triangles])
    for names, ids, sides in sets:
        added = piece.add_sides(ids, sides - 2 * np.isin(ids, shells), _SIDES)
        for name in names:
            piece.groups[name].append(added)


def _load(file: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays, and the type of element that each has as an attribute."""
    from scipy.io import netcdf_file

    data = file.read_bytes()
    if data.startswith(b"CDF\5"):
        raise UnusableMesh("it is in the CDF-5 form of netCDF. Convert it with `nccopy -k nc4`")
    if data.startswith(b"CDF"):
        with netcdf_file(io.BytesIO(data)) as root:
            found = {name: (v.data, v._attributes) for name, v in root.variables.items()}
    else:
        found = hdf5.read_all(file)
    types = {name: attributes.get("elem_type", "") for name, (_, attributes) in found.items()}
    return (
        {name: values for name, (values, _) in found.items()},
        {name: decode(kind) if isinstance(kind, bytes) else kind for name, kind in types.items()},
    )


def _shape(kind: str) -> str:
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, kind):
            return shape
    raise UnusableMesh(f"it has {kind[:40].upper()} elements. Mesh with standard elements")


def _sets(arrays: dict[str, Any], prefix: str, stem: str) -> list[tuple[int, list[str]]]:
    """The place of each block or set that is not empty, and its number and name."""
    numbers, names = arrays.get(f"{prefix}_prop1", ()), _names(arrays, f"{prefix}_names")
    found = []
    for k in sorted(int(key[len(stem) :]) for key in arrays if re.fullmatch(rf"{stem}\d+", key)):
        number = int(numbers[k - 1]) if k <= len(numbers) else k
        found.append((k, [str(number), *filter(None, names[k - 1 : k])]))
    return found


def _names(arrays: dict[str, Any], key: str) -> list[str]:
    return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in arrays.get(key, ())]


def _variables(arrays: dict[str, Any], piece: Piece, blocks: dict[int, Ints]) -> None:
    """The blocks' attributes, and the first time step of each variable."""
    for i, name in enumerate(_names(arrays, "name_nod_var"), 1):
        own = f"vals_nod_var{i}"
        steps = arrays[own] if own in arrays else arrays["vals_nod_var"][:, i - 1]
        if len(steps):
            piece.attach(name, steps[0], np.arange(len(piece.points)), on_nodes=True)
    for k, ids in blocks.items():
        for i, name in enumerate(_names(arrays, "name_elem_var"), 1):
            if len(steps := arrays.get(f"vals_elem_var{i}eb{k}", ())):
                piece.attach(name, steps[0], ids, on_nodes=False)
        for i, name in enumerate(_names(arrays, f"attrib_name{k}")):
            piece.attach(name or f"attribute{i + 1}", arrays[f"attrib{k}"][:, i], ids, False)
