"""Type names that all packages share."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

Variables = tuple[int, ...]
"""A set u of variable indices j ≥ 1, in increasing order."""

Measure = Literal["uniform", "gaussian"]
"""The law of every y_j: uniform on [−½, ½], or standard normal. The anchor is 0 for both."""
DEVIATION = {"uniform": 12**-0.5, "gaussian": 1.0}
"""The standard deviation of a variable under each measure."""
