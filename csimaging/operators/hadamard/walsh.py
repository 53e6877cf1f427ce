"""The fast Walsh-Hadamard transform, in Sylvester's natural order."""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import LANES, aligned_empty, aligned_zeros, butterflies, load, store
from csimaging.core.threads import in_strips

_CACHED = 4096
"""Stretches of this many floats are finished while they are in the first-level cache."""


class Basis:
    """H·P with entries of ±1, for any choice of rows.

    P lines up the `pixels`. H is block diagonal, with a Sylvester matrix of each of the `sizes`.
    """

    def __init__(self, pixels: Array, sizes: Array) -> None:
        self._pixels, self._sizes = pixels.astype(np.uint32, copy=False), sizes

    def analyze(self, x: Array, rows: Array) -> Array:
        """These rows of H·P·x."""
        spectrum = aligned_empty(self._pixels.shape)
        in_strips(_take, len(spectrum), x.ravel(), self._pixels, spectrum, least=2**17)
        transform_blocks(spectrum, self._sizes)
        return spectrum.take(rows)

    def synthesize(self, coefficients: Array, rows: Array) -> Array:
        """The transpose of `analyze`."""
        spectrum, x = aligned_zeros(self._pixels.shape), np.empty(len(self._pixels), np.float32)
        spectrum[rows] = coefficients
        transform_blocks(spectrum, self._sizes)
        in_strips(_put, len(x), spectrum, self._pixels, x, least=2**17)
        return x


@simd_kernel
def transform_blocks(values: Array, sizes: Array) -> None:
    """Multiply each consecutive block of `values`, in place, by the ±1 matrix of its size."""
    first = 0
    for size in sizes:
        if size < LANES:
            gap = 1
            while gap < size:
                for k in range(size):
                    if not k & gap:
                        a, b = values[first + k], values[first + k + gap]
                        values[first + k], values[first + k + gap] = a + b, a - b
                gap *= 2
        else:
            stretch = min(size, _CACHED)
            for start in range(first, first + size, stretch):
                for at in range(start, start + stretch, LANES):
                    store(values, at, butterflies(load(values, at)))
                _stages(values, start, stretch, LANES)
            _stages(values, first, size, stretch)
        first += size


@inline
def _stages(values: Array, first: int, size: int, gap: int) -> None:
    """Every stage from pairs `gap` apart upwards, two stages to a pass where possible."""
    while 4 * gap <= size:
        for group in range(first, first + size, 4 * gap):
            for at in range(group, group + gap, LANES):
                a, b = load(values, at), load(values, at + gap)
                c, d = load(values, at + 2 * gap), load(values, at + 3 * gap)
                store(values, at, (a + b) + (c + d))
                store(values, at + gap, (a - b) + (c - d))
                store(values, at + 2 * gap, (a + b) - (c + d))
                store(values, at + 3 * gap, (a - b) - (c - d))
        gap *= 4
    if gap < size:
        for at in range(first, first + gap, LANES):
            a, b = load(values, at), load(values, at + gap)
            store(values, at, a + b)
            store(values, at + gap, a - b)


@simd_kernel
def _take(values: Array, indices: Array, gathered: Array, start: int, stop: int) -> None:
    for k in range(np.uintp(start), np.uintp(stop)):
        gathered[k] = values[indices[k]]


@simd_kernel
def _put(values: Array, indices: Array, out: Array, start: int, stop: int) -> None:
    for k in range(np.uintp(start), np.uintp(stop)):
        out[indices[k]] = values[k]
