"""Tells a file's format from its first lines, whatever its name ends in."""

import re
import warnings
from pathlib import Path

import numpy as np

from mdfem.errors import InputError
from mdfem.mesh.io.contents import KEY, MAX_BYTES, Contents, UnusableMesh, detail
from mdfem.mesh.io.formats import abaqus, exodus, gmsh, medit, nastran, vtk_legacy, vtk_xml, xdmf
from mdfem.support.text import check_file

_FORMATS = (
    (rb"\A(CDF[\x01\x02\x05]|\x89HDF)", "Exodus", exodus.read),
    (rb"\$MeshFormat|\$NOD\s", "Gmsh", gmsh.read),
    (rb"(?i)#\W*vtk\W+DataFile", "VTK", vtk_legacy.read),
    (rb"<VTKFile", "VTK", vtk_xml.read),
    (rb"<Xdmf", "XDMF", xdmf.read),
    (rb"(?i)MeshVersionFormatted|\A\x01[\x01-\x04]\x03", "Medit", medit.read),
    (rb"(?i)\*KEYWORD\s", "LS-DYNA", None),
    (rb"(?im)^\W{0,3}[ \t]*\*(Heading|Node|Part|Include)[ \t]*(,|$)", "Abaqus", abaqus.read),
    (rb"(?im)^\W{0,3}(BEGIN +BULK|CEND\s|GRID\*?[ \t,]+\d|INCLUDE +')", "Nastran", nastran.read),
)
_HEAD = (2**9, 2**20)
"""The bytes that are searched, first for a signature and then for what may follow comments."""


def read_mesh(path: str | Path) -> Contents:
    file = check_file(path, KEY, MAX_BYTES)
    with file.open("rb") as stream:
        head = stream.read(_HEAD[-1])
    if not head.strip():
        raise UnusableMesh("the file is empty. Export it again")
    head = head.replace(b"\0", b"").replace(b"\r", b"\n")  # This makes ASCII of UTF-16.
    found = (form for size in _HEAD for form in _FORMATS if re.search(form[0], head[:size]))
    _, name, reader = next(found, (b"", "", None))
    if head.startswith(b"version https://git-lfs"):
        raise UnusableMesh("this is a Git LFS pointer. Fetch the mesh with `git lfs pull`")
    if reader is None:
        raise UnusableMesh(
            "this is not a Gmsh, VTK, XDMF, Abaqus, Medit, Nastran or Exodus mesh. "
            "Export it as one of these, such as .msh or .vtu"
        )
    contents = Contents(file)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            reader(file, contents)
    except (InputError, UnusableMesh):
        raise
    except Exception as error:
        raise UnusableMesh(
            f"this {name} file is damaged or incomplete ({detail(error)}). Export it again"
        ) from error
    return contents
