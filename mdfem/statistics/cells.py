"""The cells on which the fields are handed over. Interpolation on them adds to their error."""

from itertools import count
from typing import NamedTuple

from mdfem.fem.spaces.space import Space
from mdfem.fem.spaces.transfer import flattening_error
from mdfem.statistics.study import Study
from mdfem.types import Floats

_MOST_LINEAR, _MOST_CELLS = 2**20, 2**22
"""Every program reads linear cells, so they are kept while the file stays small."""
_BYTES_PER_CELL = 600, 1500


class Cut(NamedTuple):
    times: int
    """How often the cells of the finite elements are halved."""
    degree: int
    error: Floats
    """Of each field, in L²."""
    limit: str | None = None
    """Why the error is no smaller, if it should be."""


def cut(study: Study, space: Space, held: float, fields: Floats, allowed: float) -> Cut:
    """The fewest linear cells, or else quadratic ones, within the memory beyond `held` bytes."""
    for degree, most in ((1, _MOST_LINEAR), (2, _MOST_CELLS)):
        for times in count():
            found = Cut(times, degree, flattening_error(space, fields, times, degree))
            if found.error.max() <= allowed:
                return found
            cells = space.cells.count * 2 ** (space.cells.dim * (times + 1))
            limit = study.account.too_large(held + _BYTES_PER_CELL[degree - 1] * cells)
            if cells > most or limit:
                break
    return found._replace(limit=limit or f"They need over {most:,} cells. Raise statistics.rtol.")
