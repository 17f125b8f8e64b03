"""Unstructured grids in VTKHDF, whose pieces stand one after another in each array."""

from typing import Any

import numpy as np

from mdfem.mesh.io.contents import Contents, UnusableMesh
from mdfem.mesh.io.formats import vtk_cells


def read(arrays: dict[str, Any], contents: Contents) -> None:
    """`arrays` are those of the file, by their paths. Of a time series, the first step is read."""
    arrays = {path.removeprefix("VTKHDF/"): values for path, values in arrays.items()}
    if "Types" not in arrays:
        raise UnusableMesh("this VTKHDF file is not one unstructured grid. Save it as .vtu")

    def first(table: str, default: int = 0) -> int:
        """The first step's entry in a table of the group Steps."""
        return int(np.ravel(arrays.get(f"Steps/{table}", default))[0])

    every = len(arrays["NumberOfCells"])
    if "Steps/PartOffsets" in arrays:  # Without NumberOfParts, the steps have equally many parts.
        every //= len(np.unique(arrays["Steps/PartOffsets"]))
    part, parts = first("PartOffsets"), first("NumberOfParts", every)

    def pieces(path: str, of: str, table: str = "", extra: int = 0) -> list[Any]:
        """Each piece has `extra` entries more than its points, cells or connectivity ids."""
        start = first(table, first(f"{of[:-1]}Offsets")) + extra * part
        sizes = arrays[f"NumberOf{of}"].ravel()[part : part + parts].astype(np.int64) + extra
        return np.split(arrays[path][start:], np.cumsum(sizes))[:-1]

    def data(group: str, of: str) -> list[dict[str, Any]]:
        split = {
            name: pieces(path, of, f"{group}Offsets/{name}")
            for path in arrays
            if (name := path.removeprefix(f"{group}/")) != path
            and arrays[path].dtype.kind in "iufU"
        }
        return [
            {name: v[k] for name, v in split.items()}
            for k in range(min(parts, len(arrays["NumberOfCells"])))
        ]

    for points, kinds, offsets, nodes, on_cells, on_nodes in zip(
        pieces("Points", "Points"),
        pieces("Types", "Cells"),
        pieces("Offsets", "Cells", extra=1),
        pieces("Connectivity", "ConnectivityIds"),
        data("CellData", "Cells"),
        data("PointData", "Points"),
        strict=True,
    ):
        piece = contents.piece(points)
        ids = vtk_cells.add_cells(piece, kinds, offsets[:-1], np.diff(offsets), nodes)
        vtk_cells.add_arrays(piece, ids, on_cells, on_nodes)
