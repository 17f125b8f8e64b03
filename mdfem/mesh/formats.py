"""Gmsh, VTK and XDMF files, cut down to their nodes and cells and then read by meshio.

meshio gives up on much that real files hold beside the mesh: entities in no physical group,
names in a Windows code page, several grids. `meshio.read` would also print and exit, so the
reader of each format is called directly.
"""

import io
import math
import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mdfem.errors import InputError
from mdfem.text import check_file, read_text

KEY = "domain.path"
MAX_BYTES = 2**30
MAX_CELLS = 5_000_000


class UnusableMesh(Exception):
    """What is wrong with a mesh and what to do, without the file's name."""


class Contents(NamedTuple):
    mesh: Any
    """A `meshio.Mesh`."""
    files: tuple[Path, ...]


def read_mesh(path: str | Path) -> Contents:
    """Read a file in the format that its first lines show, whatever its name ends in."""
    file = check_file(path, KEY, MAX_BYTES)
    with file.open("rb") as stream:
        head = stream.read(4096).replace(b"\0", b"")  # This makes ASCII of UTF-16.
    for mark, name, reader in _FORMATS:
        if re.search(mark, head):
            try:
                with redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
                    return reader(file, head)
            except (InputError, UnusableMesh):
                raise
            except Exception as error:
                detail = f"{type(error).__name__}: {error}".rstrip(": ")[:200]
                raise UnusableMesh(
                    f"this {name} file is damaged or incomplete ({detail}). Export it again"
                ) from error
    raise UnusableMesh(
        "this is not a Gmsh (.msh), VTK (.vtk, .vtu) or XDMF mesh. Export one of these, or "
        "convert the file with `meshio convert FILE mesh.vtu`"
    )


def _gmsh(file: Path, head: bytes) -> Contents:
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", head)
    data = file.read_bytes() if binary else re.sub(rb"\n\n+", b"\n", _clean_text(file))
    sections = [_section(data, name) for name in (b"MeshFormat", b"Nodes", b"Elements")]
    if not binary:
        _check_nodes(sections[1])
    sections[0] = sections[0].replace(b"\n4 ", b"\n4.0 ")  # meshio would take it for 4.1.
    return Contents(_parse("gmsh", b"".join(sections)), (file,))


def _section(data: bytes, name: bytes) -> bytes:
    start = re.search(rb"\$%b\r?\n" % name, data)
    stop = data.find(b"$End" + name, start.end()) if start else -1
    if not start or stop < 0:
        raise UnusableMesh(
            f"it has no complete ${name.decode()} section. If it was cut short, export it again; "
            "in Gmsh, mesh before saving, and do not save parametric coordinates"
        )
    return data[start.start() : stop] + b"$End%b\n" % name


def _check_nodes(section: bytes) -> None:
    """meshio trusts the counts and tags of nodes, and allocates by them."""
    _, header, body = section.split(b"\n", 2)
    counts = [int(word) for word in header.split()]
    if len(body.split()) - 1 != 4 * sum(counts[:2]):
        raise UnusableMesh(
            "its $Nodes section does not hold the nodes that it announces. Export it again; in "
            "Gmsh, do not save parametric coordinates"
        )
    if re.search(rb"^\d{9,}\s", body, re.MULTILINE):
        raise UnusableMesh("it has node numbers of nine digits. Renumber the nodes")


def _vtk(file: Path, head: bytes) -> Contents:
    if re.search(rb"DATASET\s+POLYDATA", head):
        raise UnusableMesh(_POLYDATA)
    if re.search(rb"\nBINARY\s", head, re.IGNORECASE):
        data = file.read_bytes()
    else:
        data = _clean_text(file)
    return Contents(_parse("vtk", re.split(rb"(?<=\n)(?:POINT|CELL)_DATA \d", data)[0]), (file,))


def _vtu(file: Path, head: bytes) -> Contents:
    if b"PolyData" in head:
        raise UnusableMesh(_POLYDATA)
    data = file.read_bytes()
    if not re.search(rb"<AppendedData[^>]*raw", data):
        data = _xml(file).encode()
    return Contents(_parse("vtu", data), (file,))


def _xdmf(file: Path, head: bytes) -> Contents:
    """The first grid that has both cells and nodes of its own."""
    from meshio.xdmf.main import XdmfReader

    for found in ElementTree.fromstring(_xml(file)).iter("Grid"):
        parts = [*found.findall("Topology"), *found.findall("Geometry")]
        if len(parts) == 2:
            break
    else:
        raise UnusableMesh("it has no grid with a Topology and a Geometry. Export the mesh itself")
    root = ElementTree.fromstring("<Xdmf><Domain><Grid/></Domain></Xdmf>")
    root[0][0].extend(parts)
    files = [file]
    for item in root.iter("DataItem"):
        if math.prod(map(int, item.get("Dimensions", "").split())) > 20 * MAX_CELLS:
            raise UnusableMesh(f"it has over {MAX_CELLS:,} cells. Give a coarser mesh")
        files += _data_files(item, file)
    return Contents(XdmfReader(file).read_xdmf3(root), tuple(dict.fromkeys(files)))


def _data_files(item: ElementTree.Element, file: Path) -> list[Path]:
    """The file that holds an item's numbers, if the item does not. It is amended for meshio."""
    form = item.attrib.setdefault("Format", "XML")
    if form == "XML":
        item.set("Precision", "8")
        return []
    name = (item.text or "").strip().partition(":")[0]
    data = file.parent / name
    if not data.is_file():
        raise UnusableMesh(f"its numbers are in {name}, which is missing. Put it beside the file")
    if form == "Binary":
        item.text = str(data)
    return [check_file(data, KEY, MAX_BYTES)]


def _xml(file: Path) -> str:
    """The text without its declaration, whose encoding no longer applies."""
    return re.sub(r"^\s*<\?xml[^>]*>", "", read_text(file, KEY, MAX_BYTES))


def _clean_text(file: Path) -> bytes:
    """The lines as UTF-8, with no space at their ends."""
    text = read_text(file, KEY, MAX_BYTES).lstrip()
    if "," in text and (found := re.search(r"(?m)^(?=.*\d,\d)[-\d,eE+ \t]+$", text)):
        raise UnusableMesh(f"the line {found[0][:60]!r} has decimal commas. Export it with points")
    return "".join(f"{line.strip()}\n" for line in text.split("\n")).encode()


def _parse(module: str, data: bytes) -> Any:
    import meshio

    with tempfile.TemporaryDirectory() as folder:  # meshio's readers need a real file.
        copy = Path(folder, "mesh")
        copy.write_bytes(data)
        return getattr(meshio, module).read(str(copy))


_POLYDATA = "this is VTK PolyData. Save it as an unstructured grid (.vtu)"
_FORMATS: tuple[tuple[bytes, str, Callable[[Path, bytes], Contents]], ...] = (
    (rb"\$MeshFormat", "Gmsh", _gmsh),
    (rb"# vtk DataFile", "VTK", _vtk),
    (rb"<VTKFile", "VTK", _vtu),
    (rb"<Xdmf", "XDMF", _xdmf),
)
