"""A `Model` from the function that `integrand.model=FILE.py:NAME` names."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import isfunction
from os.path import expanduser
from pathlib import Path
from types import ModuleType
from typing import Any

from mdfem.config.schema import MODEL
from mdfem.errors import InputError
from mdfem.fem.model.integrand import Model
from mdfem.support.text import check_file

_MODULE = "mdfem_model"
_MAX_BYTES = 2**26


class FileModel(Model):
    """`model` is FILE.py:NAME, with FILE taken from `origin`. The rest are `Model`'s arguments."""

    def __init__(self, origin: Path, model: str = "", **arguments: Any) -> None:
        file, _, name = model.rpartition(":")
        if not (file.endswith(".py") and name.isidentifier()):
            raise InputError(
                f"{MODEL}={model}: give a Python file and a function in it, as FILE.py:NAME."
            )
        path = check_file(origin / expanduser(file), MODEL, _MAX_BYTES).absolute()  # noqa: PTH111
        with _importing_beside(path) as imported:
            names = _run(path, f"{MODEL}={model}")
        self.files = [path, *imported]
        """The file, and those beside it that it imports."""
        if not callable(names.get(name)):
            own = [k for k, f in names.items() if isfunction(f) and f.__module__ == _MODULE]
            raise InputError(
                f"{MODEL}={model}: the file has no function {name}. "
                f"It defines {', '.join(own) or 'none'}."
            )
        super().__init__(names[name], **arguments)


def _run(path: Path, label: str) -> dict[str, Any]:
    """The names that a file defines.

    Its module is not left among those that are imported. Its functions are therefore pickled by
    value, like a script's, and workers on other hosts need no copy of the file.
    """
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" on line {own.lineno}" for own in frames if own.filename == str(path)]
        raise InputError(
            f"{label}: loading the file raised {type(error).__name__}{''.join(lines[-1:])}: {error}"
        ) from error
    finally:
        del sys.modules[_MODULE]
    return vars(module)


@contextmanager
def _importing_beside(path: Path) -> Iterator[list[Path]]:
    """Let a file import those beside it, as a script can. The list gets them at the end.

    They too are then taken out of the imported modules, so each job reads them anew.
    """
    folder, before, files = path.parent, set(sys.modules), list[Path]()
    sys.path.insert(0, str(folder))
    # Cached bytecode would hide an edit within the same second, and litter a record's copies.
    setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield files
    finally:
        sys.dont_write_bytecode = setting
        sys.path.remove(str(folder))
        for name in sorted(sys.modules.keys() - before):
            top = name.partition(".")[0]
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            beside = file.is_relative_to(folder / top) or file.parent == folder
            if beside and top not in before:
                files.append(file)
                if file.suffix == ".py":  # A compiled module cannot be loaded twice.
                    del sys.modules[name]
