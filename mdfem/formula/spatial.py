"""Functions of position, from a formula, a number or a callable."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from numbers import Real
from typing import Any, Protocol

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.parser import Formula, Operation
from mdfem.formula.regularity import Regularity, RegularityOf
from mdfem.formula.spelling import Lookup
from mdfem.formula.switches import COORDINATES, Switch, switches
from mdfem.support.checks import check_number
from mdfem.support.deadline import watched
from mdfem.types import Floats, Ints

SpatialLike = str | float | Callable[..., Any]
"""A formula in x, y and z, a constant, or a callable that takes points of shape (d, n)."""

_FEW, _RUN = 512, 2**13
"""A formula takes so many points at a time, so that its intermediate values stay in the cache."""


class Mesh(Protocol):
    """What `region` and `data` read. `Simplices` documents each member."""

    @property
    def dim(self) -> int: ...
    @property
    def points(self) -> Floats: ...

    @property
    def cells(self) -> Ints: ...
    @property
    def cell_groups(self) -> Mapping[str, Ints]: ...
    @property
    def cell_data(self) -> Mapping[str, Floats]: ...
    @property
    def node_data(self) -> Mapping[str, Floats]: ...
    def locate(self, x: Floats) -> Ints: ...
    def interpolate(self, values: Floats, x: Floats, cells: Ints) -> Floats: ...


class Spatial:
    """Maps points of shape (d, n) to finite values of shape (n,), or raises an InputError.

    With `indexed`, it is a family of functions: a formula may use j, and a callable takes (j, x).
    Where no mesh is at hand, its dimension will do, and there are then no regions and no data.
    """

    uncertain = False
    """Whether it is just one realisation of a formula that names inputs or fields."""

    def __init__(
        self,
        value: SpatialLike,
        key: str,
        mesh: Mesh | int,
        indexed: bool = False,
        fields: Mapping[Lookup, Callable[[Floats], Floats]] | None = None,
    ) -> None:
        """`value` may be a `Formula` that has been read already, and that looks up `fields`."""
        self.key, self._indexed, self._fields = key, indexed, dict(fields or {})
        self._mesh: Mesh | None = None
        self._vertices = None if isinstance(mesh, int) else mesh.points
        self._function: Callable[..., Any]
        if callable(value) and not isinstance(value, Formula):
            self._function = value
            self.label = f"{key}={getattr(value, '__name__', type(value).__name__)}"
            return
        if isinstance(value, Real):
            check_number(key, value)
        elif not isinstance(value, str | Formula):
            raise InputError(f"{key}={value}: give a formula, a number or a callable.")
        dim = mesh if isinstance(mesh, int) else mesh.dim
        names = ("j",) * indexed + COORDINATES[:dim]
        self._function = value if isinstance(value, Formula) else Formula(value, key, names)
        self.label = self._function.label
        if lookups := [own for own in self._function.lookups if own not in self._fields]:
            if isinstance(mesh, int):
                raise InputError(f"{self.label}: region and data need a mesh. Leave them out.")
            self._mesh = mesh
            self._arrays = {key: _array(key, mesh, self.label) for key in lookups}

    @property
    def reads_mesh(self) -> bool:
        """Whether it uses `region` or `data`, which jump or kink along the coarse facets."""
        return self._mesh is not None

    @property
    def constant(self) -> bool:
        """Whether it is known not to vary in space, so that nobody need search it for features."""
        formula = self._function
        return isinstance(formula, Formula) and not (formula.lookups or formula.uses - {"j"})

    def switches(self, j: int = 0) -> list[Switch]:
        """The parts of its formula that can make a narrow feature. A callable has none."""
        return [*switches(self._function, j)] if isinstance(self._function, Formula) else []

    def regularity(self, j: int = 0) -> Regularity:
        """What its formula shows. Nothing is known of a callable, or of a field's realisation."""
        return self._regularity(j) if self._regularity else Regularity.UNKNOWN

    @cached_property
    def _regularity(self) -> RegularityOf | None:
        if self._vertices is None or self._fields or not isinstance(self._function, Formula):
            return None
        return RegularityOf(self._function, self._vertices)

    def __call__(self, x: Floats, j: int = 0) -> Floats:
        values = np.empty(x.shape[1])
        with watched("evaluating the problem's functions"):
            if isinstance(self._function, Formula):
                found = self.look_up(x)
                for run in (slice(k, k + _RUN) for k in range(0, len(values), _RUN)):
                    named = dict(zip(COORDINATES, x[:, run], strict=False), j=j)
                    own = {lookup: whole[run] for lookup, whole in found.items()}
                    values[run] = self._function.evaluate(own, named, _apply)
            else:
                values[:] = self._call_user(x, j)
        return self._checked(values, x, j)

    def at(self, x: Floats) -> Callable[[int], Floats]:
        """From j to the values at x. All that does not depend on j is computed only once."""
        if not (isinstance(self._function, Formula) and self._function.lookups):
            return partial(self, x)
        formula = self._function.folded(dict(zip(COORDINATES, x, strict=False)) | self.look_up(x))

        def values(j: int) -> Floats:
            raw = formula.evaluate({}, {"j": j}, _apply)
            return self._checked(np.full(x.shape[1], raw, dtype=float), x, j)

        return values

    def table(self, numbers: Ints, x: Floats) -> Floats:
        """The values for many j, of shape (len(numbers), n).

        A formula takes j along one axis and the points along the other. So each part that depends
        on only one of the two is computed only once.
        """
        values = np.empty((len(numbers), x.shape[1]))
        if not isinstance(self._function, Formula) or x.shape[1] > _RUN:
            for row, j in zip(values, numbers.tolist(), strict=True):
                row[:] = self(x, j)
            return values
        with watched("evaluating the problem's functions"):
            known = dict(zip(COORDINATES, x, strict=False)) | self.look_up(x)
            formula, step = self._function.folded(known), 2 * _RUN // max(1, x.shape[1])
            for run in (slice(k, k + step) for k in range(0, len(numbers), step)):
                values[run] = formula.evaluate({}, {"j": numbers[run, None]}, _apply)
        for bad in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            self._checked(values[bad], x, int(numbers[bad]))
        return values

    def _checked(self, values: Floats, x: Floats, j: int) -> Floats:
        if not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))[0]
            where = f"j={j}, " * self._indexed + place(x[:, bad])
            raise InputError(
                f"{self.label}: it is {values[bad]} at {where}. "
                "Make it finite throughout the domain."
            )
        return values

    def look_up(self, x: Floats) -> dict[Lookup, Floats]:
        """The values of its regions, data arrays and fields at points (d, n)."""
        found = {lookup: function(x) for lookup, function in self._fields.items()}
        if self._mesh is None:
            return found
        cells = self._mesh.locate(x)
        return found | {
            lookup: self._mesh.interpolate(values, x, cells) if on_nodes else values[cells]
            for lookup, (values, on_nodes) in self._arrays.items()
        }

    def _call_user(self, x: Floats, j: int) -> Floats:
        remedy = "It must take points of shape (d, n) and return n real numbers."
        try:
            raw = np.asarray(self._function(*[j] * self._indexed, x.copy()))
        except Exception as error:
            raise InputError(f"{self.label}: it raised {error!r}. {remedy}") from error
        if raw.dtype.kind not in "biuf" or raw.shape not in ((), x.shape[1:], (1, x.shape[1])):
            raise InputError(
                f"{self.label}: for points of shape {x.shape} it returned "
                f"{raw.dtype} of shape {raw.shape}. {remedy}"
            )
        return raw


def _apply(operation: Operation, *arguments: Any) -> Any:
    """One operation of a formula, with a compiled sine where there are many points."""
    if operation.name in ("sin", "cos") and np.size(arguments[0]) > _FEW:
        from mdfem.formula.sines import sine  # Loading the compiler takes a while.

        return sine(1 / np.pi, arguments[0], 0.5 * (operation.name == "cos"))
    return operation.function(*arguments)


def place(x: Floats) -> str:
    """A point of the domain, for a message."""
    return ", ".join(f"{name}={at:.10g}" for name, at in zip(COORDINATES, x, strict=False))


def _array(lookup: Lookup, mesh: Mesh, label: str) -> tuple[Floats, bool]:
    """The values that a lookup stands for, and whether they belong to nodes rather than cells."""
    kind, name = lookup
    if kind == "region" and name in mesh.cell_groups:
        inside = np.zeros(mesh.cells.shape[1])
        inside[members_of(mesh.cell_groups, name, label)] = 1
        return inside, False
    found = [
        (arrays[key], place == "node")
        for place, arrays in (("cell", mesh.cell_data), ("node", mesh.node_data))
        if (key := name if name in arrays else name.removeprefix(f"{place}:")) in arrays
    ]
    if kind == "data" and len(found) > 1:
        raise InputError(
            f"{label}: {name!r} fits an array on the cells and one on the nodes. "
            f"Write {f'cell:{name}'!r} or {f'node:{name}'!r}."
        )
    if kind == "data" and found:
        return found[0]
    what, known = "region", [*mesh.cell_groups]
    if kind == "data":
        what, known = "data array", [*mesh.cell_data, *mesh.node_data]
    remedy = f"Use one of {_listed(known)}" if known else "Give a mesh file that has some"
    raise InputError(f"{label}: the mesh has no {what} {name!r}. {remedy}.")


def members_of(groups: Mapping[str, Ints], name: str, key: str) -> Ints:
    """The members of a mesh's group. If the name fits several, the error begins with `key`."""
    try:
        return groups[name]
    except InputError as error:
        raise InputError(f"{key}: {error}.") from None


def _listed(names: Iterable[str], most: int = 100) -> str:
    shown = [repr(name) for name in sorted(set(names), key=lambda name: (name.isdigit(), name))]
    return ", ".join(shown[:most]) + f" and {len(shown) - most} more" * (len(shown) > most)


def spatial(value: SpatialLike, key: str, mesh: Mesh | int) -> Spatial:
    """A checked function (d, n) -> (n,). `key` names it in messages."""
    return value if isinstance(value, Spatial) else Spatial(value, key, mesh)
