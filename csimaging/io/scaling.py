"""Apply a header's gain, offset and missing-value markers to the stored values."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.io.variables import Array, Variable


def scaled(
    stored: Variable,
    notes: list[str],
    gain: ArrayLike = 1,
    offset: ArrayLike = 0,
    missing: ArrayLike = (),
) -> Variable:
    """The variable `gain * stored + offset`, with NaN where a `missing` value is stored.

    The gain and the offset may have a value for each index of the last axis.
    """
    dtype = np.result_type(stored.dtype, np.float32)
    with np.errstate(over="ignore"):
        gain, offset, marks = (np.array(it, dtype).ravel() for it in (gain, offset, missing))
    is_scaled, subject = (gain != 1).any() or offset.any(), f"The header of {stored.name}"
    if is_scaled:
        line = f"{gain[0]:g} × stored {offset[0]:+g}" + ", for the first band" * (gain.size > 1)
        notes.append(f"{subject} calibrates its values. They are read as {line}.")
    if 0 in marks:  # Writers set this by default, and black is more often a value than a gap.
        notes.append(f"{subject} marks missing values with 0. They are read as they are.")
    if (marks := marks[np.isfinite(marks) & (marks != 0)]).size:
        notes.append(f"{subject} marks missing values with {marks[0]:g}. Any are read as NaN.")
    elif not is_scaled:
        return stored
    gains, offsets = (np.broadcast_to(it, stored.shape[-1:] or 1) for it in (gain, offset))

    def convert(values: Array, at: Any = ...) -> Array:
        result = np.where(np.isin(values, marks), np.nan, values * gains[at] + offsets[at])
        return result.reshape(np.shape(values))

    def row(index: int) -> Array:
        return convert(stored.read_row(index), ... if len(stored.shape) > 1 else index)

    return replace(
        stored,
        dtype=dtype,
        bits=None if is_scaled else stored.bits,
        load=lambda: convert(stored.read()),
        load_slice=stored.load_slice and (lambda index: convert(stored.read_slice(index), index)),
        load_row=stored.load_row and row,
    )
