"""Arrays from HDF5 files."""

from pathlib import Path
from typing import Any

from mdfem.mesh.formats.contents import MAX_BYTES, Contents


def read(file: Path, path: str, contents: Contents) -> Any:
    """One array. The further files that hold it become companions."""
    import h5py

    with h5py.File(file, "r", locking=False) as root:
        dataset, link = root[path], root.get(path, getlink=True)
        others = [link.filename] if isinstance(link, h5py.ExternalLink) else []
        if dataset.is_virtual:  # HDF5 would put zeros in place of a missing source.
            others += [source.file_name for source in dataset.virtual_sources()]
        for name in (name for name in others if name != "."):
            contents.companion(file, name)
        return _values(dataset)


def read_all(file: Path) -> dict[str, tuple[Any, dict[str, Any]]]:
    """By path, the values and the attributes of each array."""
    import h5py

    found = {}

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind != "O":
            found[path] = _values(item), {"elem_type": item.attrs.get("elem_type", "")}

    with h5py.File(file, "r", locking=False) as root:
        root.visititems(visit)
    return found


def _values(dataset: Any) -> Any:
    if dataset.nbytes > MAX_BYTES:
        raise ValueError(f"an array announces {dataset.nbytes:,} bytes")
    return dataset[()]
