"""Names for the NumPy columns that hold homes and appliances. NaN always means "not known"."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """Add `values` up within each of `count` groups."""
    return np.bincount(groups, weights=values, minlength=count).astype(np.float64, copy=False)
