"""MATLAB's sparse matrices, which both of its formats store as compressed columns."""

from typing import Any

import numpy as np

from csimaging.io.variables import Array


def from_columns(shape: tuple[int, ...], values: Array, rows: Array, starts: Array) -> Any:
    """A SciPy array, checked in full: its compiled code trusts every index."""
    from scipy.sparse import csc_array

    starts = starts.astype(np.int64)
    count = starts[-1]
    if np.any(np.diff(starts) < 0) or count > min(len(values), len(rows)):
        raise ValueError("a sparse matrix has impossible column starts")
    values = values[:count].astype(values.dtype.newbyteorder("="))
    matrix = csc_array((values, rows[:count].astype(np.int64), starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix
