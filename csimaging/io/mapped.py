"""Arrays that lie uncompressed in a file, so that NumPy can map them and read any part."""

import math
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from csimaging.io.variables import Array, Variable

_PASSES = 16  # over a file of interleaved slices, if `_RUN_BYTES` allows runs that long
_RUN_BYTES = 2**25  # of consecutive slices, read and cached together
_BLOCK_BYTES = 2**22  # of the file, touched through one memory map


def mapped(
    path: Path, name: str, view: Callable[[], Array], shape: tuple[int, ...], **facts: Any
) -> Variable:
    """The variable that `view` maps afresh at each call. `facts` are its other fields."""

    def slices(view: Callable[[], Array], shape: tuple[int, ...]) -> Callable[[int], Array]:
        length = run_length(shape, facts["dtype"].itemsize)
        return in_runs(lambda run: _copy_run(view, run), length)

    rows = slices(lambda: view().T, shape[::-1]) if shape else None
    return Variable(
        path,
        name,
        shape,
        load=lambda: np.array(view(), np.result_type(facts["dtype"], np.float32), order="C"),
        load_slice=slices(view, shape) if shape else None,
        load_row=rows and (lambda index: rows(index).T),
        **facts,
    )


def _copy_run(view: Callable[[], Array], run: slice) -> Array:
    """A range of the last axis, which may be spread over the whole file.

    Mapped pages count as memory in use until their map is closed, so each block gets its own.
    """
    whole = view()
    outer = int(np.argmax(whole.strides))
    if outer == whole.ndim - 1:
        return np.array(whole[..., run])
    values = np.empty(whole[..., run].shape, whole.dtype)
    step = max(1, _BLOCK_BYTES // whole.strides[outer])
    for start in range(0, whole.shape[outer], step):
        block = (*[slice(None)] * outer, slice(start, start + step))
        values[block] = view()[..., run][block]
    return values


def run_length(shape: tuple[int, ...], itemsize: int, stored_together: int | None = None) -> int:
    """How many slices of the last axis to read at once. By default they are all interleaved.

    One by one, each would cost a pass over the whole file, or the unpacking of its neighbours too.
    """
    wanted = stored_together or shape[-1] // _PASSES
    return max(min(wanted, _RUN_BYTES // max(math.prod(shape[:-1]) * itemsize, 1)), 1)


def in_runs(load: Callable[[slice], Array], length: int) -> Callable[[int], Array]:
    """A reader of single slices, from `load`, which reads a range of the last axis."""

    @lru_cache(1 if length > 1 else 0)
    def run(number: int) -> Array:
        return load(slice(number * length, (number + 1) * length))

    return lambda index: run(index // length)[..., index % length].copy()
