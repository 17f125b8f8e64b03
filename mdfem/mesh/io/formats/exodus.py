"""Exodus II, in classic netCDF or in netCDF-4. VTKHDF files start alike, and are passed on."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.mesh.io.contents import Contents, Piece, UnusableMesh
from mdfem.mesh.io.formats import hdf5, vtk_hdf
from mdfem.mesh.io.formats.stream import decode
from mdfem.mesh.io.groups import Group
from mdfem.types import Ints, Mask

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
_UNREAD = {"ed_prop1": "edge blocks", "fa_prop1": "face blocks", "es_prop1": "edge sets"}
_UNREAD |= {"fs_prop1": "face sets", "assembly_entity1": "assemblies"}


def read(file: Path, contents: Contents) -> None:
    arrays, types = _load(file, contents)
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
    for k, group in _groups(arrays, "block", "eb", "connect", contents):
        shape = _shape(types[f"connect{k}"].lower())
        blocks[k] = piece.add(shape, arrays[f"connect{k}"].astype(np.int64) - 1)
        piece.groups[group].append(blocks[k])
    cells = np.arange(piece.count)
    _warn_of_a_partition(arrays, len(cells), contents)
    shells = _shells(arrays, piece, [types[f"connect{k}"] for k in blocks], len(axes))
    for k, group in _groups(arrays, "sideset", "ss", "elem_ss", contents):
        with contents.optional(f"side set {group.number}"):
            ids, sides = cells[arrays[f"elem_ss{k}"] - 1], arrays[f"side_ss{k}"]
            if (sides < 1).any():
                raise ValueError("its sides are not numbered from 1")
            added = piece.add_sides(ids, (sides - 2 * shells[ids]).clip(0), _SIDES)
            piece.groups[group].append(added)
    for k, group in _groups(arrays, "nodeset", "ns", "node_ns", contents):
        piece.node_sets[group].append(np.arange(len(piece.points))[arrays[f"node_ns{k}"] - 1])
    for k, group in _groups(arrays, "elemset", "els", "elem_els", contents):
        with contents.optional(f"element set {group.number}"):
            piece.groups[group].append(cells[arrays[f"elem_els{k}"] - 1])
    for key, what in _UNREAD.items():
        if key in arrays:
            contents.warnings.append(f"its {what} are left out. Save them as blocks or side sets")
    with contents.optional("last data"):
        _variables(arrays, piece, blocks)


def _warn_of_a_partition(arrays: dict[str, Any], cells: int, contents: Contents) -> None:
    """A file of a decomposed mesh (Nemesis) gives the size of the whole in its dimensions."""
    parts, here = (len(arrays.get(key, [0])) for key in ("num_processors", "num_procs_file"))
    if len(arrays["num_elems_global"]) > cells if "num_elems_global" in arrays else parts > here:
        contents.warnings.append(
            f"it holds only one of {parts if parts > 1 else 'several'} partitions. For the whole "
            "domain, join them with SEACAS's epu"
        )


def _shells(arrays: dict[str, Any], piece: Piece, types: list[str], axes: int) -> Mask:
    """Which cells have their two faces as sides 1 and 2, and their edges from side 3 on.

    Shells do, and by the standard so do triangles with three coordinates. But libMesh and others
    number the edges of those from 1, and some writers number quadrilaterals as shells. The side
    sets tell which: a side beyond the last edge, or a distribution factor for each node of a face,
    occurs only with shells. Failing that, sides 1 and 2 of a 2D mesh are taken as edges.
    """
    sets = [
        (arrays[key] - 1, arrays[f"side_ss{k}"], len(arrays.get(f"dist_fact_ss{k}", ())))
        for key in arrays
        if (k := key.removeprefix("elem_ss")).isdigit()
    ]
    shells, nodes = np.zeros(piece.count, dtype=bool), np.zeros(piece.count, dtype=np.int64)
    dim = max((block.dim for block in piece.blocks), default=0)
    for block, kind in zip(piece.blocks, types, strict=True):
        shells[block.ids] = "shell" in kind.lower() and block.dim < 3 and dim > 1
        nodes[block.ids] = block.nodes.shape[1]
    for shape, edges in (("triangle", 3), ("quad", 4)) if axes == 3 else ():
        own = np.zeros(piece.count, dtype=bool)
        for block in (block for block in piece.blocks if block.shape == shape):
            own[block.ids] = ~shells[block.ids]
        used, faces = set[int](), False
        for ids, sides, factors in sets:
            among = np.isin(ids, np.flatnonzero(own))
            used.update(np.unique(sides[among]).tolist())
            if among.all() and (sides < 3).any():
                on_edge = 2 + (nodes[ids] >= 2 * edges)
                faces |= factors == np.where(sides < 3, nodes[ids], on_edge).sum()
        standard = shape == "triangle" and (dim == 3 or used == {3})
        shells |= own & (faces or standard or max(used, default=0) > edges)
    return shells


def _load(file: Path, contents: Contents) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays, and the type of element that each has as an attribute.

    A dimension is given as a sequence of its length, which is how netCDF-4 stores it.
    """
    from scipy.io import netcdf_file

    data = file.read_bytes()
    if data.startswith(b"CDF\5"):
        raise UnusableMesh("it is in the CDF-5 form of netCDF. Convert it with `nccopy -k nc4`")
    if data.startswith(b"CDF"):
        with netcdf_file(io.BytesIO(data)) as root:
            sizes = {name: n or 0 for name, n in root.dimensions.items() if name.startswith("num_")}
            found: dict[str, Any] = {name: (range(n), "") for name, n in sizes.items()}
            for name, variable in root.variables.items():
                found[name] = variable.data, getattr(variable, "elem_type", "")
    else:
        found = hdf5.read_all(file, contents)
    return (
        {name: values for name, (values, _) in found.items()},
        {name: decode(t) if isinstance(t, bytes) else t for name, (_, t) in found.items()},
    )


def _shape(kind: str) -> str:
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, kind):
            return shape
    raise UnusableMesh(f"it has {kind[:40].upper()} elements. Mesh with standard elements")


def _groups(
    arrays: dict[str, Any], kind: str, prefix: str, stem: str, contents: Contents
) -> list[tuple[int, Group]]:
    """Declare the blocks or sets of one kind. Returns those with members, each after its index.

    The file lists their numbers in PREFIX_prop1, and the members of the k-th in the array STEMk.
    """
    numbers, names = arrays.get(f"{prefix}_prop1", ()), _names(arrays, f"{prefix}_names")
    filled = {int(key[len(stem) :]) for key in arrays if re.fullmatch(rf"{stem}\d+", key)}
    groups = {
        k: Group(kind, "".join(names[k - 1 : k]), int(numbers[k - 1]) if k <= len(numbers) else k)
        for k in sorted({*filled, *range(1, len(numbers) + 1)})
    }
    contents.declared += groups.values()
    return [(k, group) for k, group in groups.items() if k in filled and len(arrays[f"{stem}{k}"])]


def _names(arrays: dict[str, Any], key: str) -> list[str]:
    rows = (row.encode() if isinstance(row, str) else row.tobytes() for row in arrays.get(key, ()))
    return [decode(row.partition(b"\0")[0]).strip() for row in rows]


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
