"""Expected values of functionals of elliptic PDEs with infinitely many random variables."""

from typing import TYPE_CHECKING

from mdfem.version import __version__ as __version__

if TYPE_CHECKING:
    from mdfem.public import *  # noqa: F403
else:
    # The names load on first use, which keeps `mdfem --help` from waiting for NumPy and SciPy.
    def __getattr__(name: str) -> object:
        from importlib.util import find_spec

        if name.isidentifier() and not find_spec(f"mdfem.{name}"):
            import mdfem.public

            if name in ("__all__", *mdfem.public.__all__):
                return getattr(mdfem.public, name)
        raise AttributeError(f"module 'mdfem' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
