"""Arrays from HDF5 files."""

from pathlib import Path
from typing import Any

from mdfem.mesh.io.contents import MAX_BYTES, Contents


def read(file: Path, path: str, contents: Contents, slab: tuple[slice, ...] = ()) -> Any:
    """One array, or a slab of it. The further files that hold it become companions."""
    import h5py

    with h5py.File(file, "r", locking=False) as root:
        if isinstance(link := root.get(path, getlink=True), h5py.ExternalLink):
            contents.companion(file, link.filename)
        return _values(file, root[path], contents, slab)


def read_all(file: Path, contents: Contents) -> dict[str, tuple[Any, Any]]:
    """By path, each array of numbers or texts, with the attribute `elem_type` that Exodus uses."""
    import h5py

    found = {}

    def visit(path: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset):
            return
        if item.dtype.kind != "O":
            found[path] = _values(file, item, contents), item.attrs.get("elem_type", "")
        elif h5py.check_string_dtype(item.dtype) and item.ndim and item.nbytes <= MAX_BYTES:
            found[path] = item.asstr("utf-8", "replace")[()].astype(str), ""

    with h5py.File(file, "r", locking=False) as root:
        root.visititems(visit)
    return found


def _values(file: Path, dataset: Any, contents: Contents, slab: tuple[slice, ...] = ()) -> Any:
    # HDF5 would put zeros in place of a missing source.
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if source.file_name != ".":
            contents.companion(file, source.file_name)
    if dataset.nbytes > MAX_BYTES:
        raise ValueError(f"an array announces {dataset.nbytes:,} bytes")
    return dataset[slab]
