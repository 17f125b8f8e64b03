"""Unstructured grids in VTKHDF, whose pieces stand one after another in each array."""

from typing import Any

import numpy as np

from mdfem.mesh.formats import grids
from mdfem.mesh.formats.contents import Contents, UnusableMesh


def read(arrays: dict[str, Any], contents: Contents) -> None:
    """`arrays` are those of the file, by their paths."""
    arrays = {path.removeprefix("VTKHDF/"): values for path, values in arrays.items()}
    if "Types" not in arrays or any(path.startswith("Steps/") for path in arrays):
        raise UnusableMesh("this VTKHDF file is not one unstructured grid. Save it as .vtu")

    def pieces(path: str, of: str, extra: int = 0) -> list[Any]:
        return np.split(arrays[path], np.cumsum(arrays[f"NumberOf{of}"] + extra)[:-1])

    def data(group: str, of: str) -> list[dict[str, Any]]:
        paths = [p for p in arrays if p.startswith(group) and arrays[p].dtype.kind in "iuf"]
        split = {path.removeprefix(group): pieces(path, of) for path in paths}
        return [
            {name: v[k] for name, v in split.items()} for k in range(len(arrays[f"NumberOf{of}"]))
        ]

    for points, kinds, offsets, nodes, on_cells, on_nodes in zip(
        pieces("Points", "Points"),
        pieces("Types", "Cells"),
        pieces("Offsets", "Cells", 1),
        pieces("Connectivity", "ConnectivityIds"),
        data("CellData/", "Cells"),
        data("PointData/", "Points"),
        strict=True,
    ):
        piece = contents.piece(points)
        ids = grids.add_cells(piece, kinds, offsets[:-1], np.diff(offsets), nodes)
        grids.add_arrays(piece, ids, on_cells, on_nodes)
