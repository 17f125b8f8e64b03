"""Arrays from HDF5 files."""

from pathlib import Path
from typing import Any

from mdfem.mesh.formats.contents import MAX_BYTES


def read(file: Path, path: str) -> Any:
    import h5py

    with h5py.File(file, "r", locking=False) as root:
        return _values(root[path])


def read_all(file: Path) -> dict[str, tuple[Any, dict[str, Any]]]:
    """By path, the values and the attributes of each array."""
    import h5py

    found = {}

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[path] = _values(item), {"elem_type": item.attrs.get("elem_type", "")}

    with h5py.File(file, "r", locking=False) as root:
        root.visititems(visit)
    return found


def _values(dataset: Any) -> Any:
    if dataset.nbytes > MAX_BYTES:
        raise ValueError(f"an array announces {dataset.nbytes:,} bytes")
    return dataset[()]
