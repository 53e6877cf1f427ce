"""Slices that a file does not store apart are read several at a time.

One by one, each would cost a pass over the whole file, or the unpacking of its neighbours too.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from csimaging.io.variables import Array

_PASSES = 16
_HELD_BYTES = 2**25


def run_length(shape: tuple[int, ...], itemsize: int, stored_together: int | None = None) -> int:
    """How many slices of the last axis to read at once. By default they are all interleaved."""
    wanted = stored_together or shape[-1] // _PASSES
    return max(min(wanted, _HELD_BYTES // max(math.prod(shape[:-1]) * itemsize, 1)), 1)


def in_runs(load: Callable[[slice], Array], length: int) -> Callable[[int], Array]:
    """A reader of single slices, from `load`, which reads a range of the last axis."""

    @lru_cache(1 if length > 1 else 0)
    def run(number: int) -> Array:
        return load(slice(number * length, (number + 1) * length))

    return lambda index: run(index // length)[..., index % length].copy()
