"""A domain from the user's own mesh."""

import warnings
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from mdfem.errors import InputError, MdfemWarning
from mdfem.mesh.domain import Domain, Simplices
from mdfem.mesh.io.contents import KEY, UnusableMesh


@dataclass(frozen=True, eq=False)
class MeshFile(Domain):
    """The cells of highest dimension in a mesh file, which is read at once.

    Gmsh, VTK, XDMF, Abaqus, Medit, Nastran and Exodus files are read, with their groups and data.
    `merge` says whether nodes that coincide are one. Unset, they are one only between parts that
    are otherwise unconnected, so doubled nodes within a part are a slit.

    The width h is that of as many equal cells in a unit box, so that costs do not depend on the
    unit of length.
    """

    path: str | Path
    merge: bool | None = None
    _mesh: Simplices = field(init=False, repr=False)
    _files: tuple[Path, ...] = field(init=False, repr=False)
    _warnings: tuple[str, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        from mdfem.mesh.io.formats.detect import read_mesh  # Most runs need no reader.
        from mdfem.mesh.io.intake.assembly import assemble

        if not isinstance(self.path, str | PathLike):
            raise InputError(f"{KEY}={self.path}: give the path of a mesh file.")
        if not isinstance(self.merge, bool | None):
            raise InputError(f"domain.merge={self.merge!r}: give true or false, or leave it unset.")
        try:
            contents = read_mesh(self.path)
            object.__setattr__(self, "_mesh", assemble(contents, self.merge))
        except UnusableMesh as error:
            raise InputError(f"{KEY}={self.path}: {error}.") from error.__cause__
        messages = (f"{KEY}={self.path}: {text}." for text in dict.fromkeys(contents.warnings))
        object.__setattr__(self, "_files", tuple(contents.files))
        object.__setattr__(self, "_warnings", tuple(messages))
        for message in self._warnings:
            warnings.warn(message, MdfemWarning, stacklevel=3)

    def mesh(self) -> Simplices:
        return self._mesh

    def files(self) -> tuple[Path, ...]:
        """The file itself, and then those that it points to."""
        return self._files

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings
