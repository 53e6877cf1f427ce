"""One sweep of projected gradient on the dual of total-variation denoising.

With p the dual field, the denoised image is u = x + σ·div p. A sweep sets p ← Π(p + τ∇u/σ) and
writes the new u, all in one pass down the rows. A row holds its pixels' slices side by side.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import (
    LANES,
    aligned_zeros,
    clamp,
    copy,
    load,
    maximum,
    reciprocal_root,
    scratch,
    splat,
    store,
    whole_vectors,
)
from csimaging.core.threads import in_strips, thread_count

_ABOVE = 2
"""A strip repeats the update of the row above it, which reads the row above that."""


class DualField:
    """The dual field for images of one shape, cut into strips that threads update in place."""

    def __init__(self, height: int, width: int, depth: int, run: int, depth_weight: float) -> None:
        """A pixel's `depth` slices come in runs, such as one colour's frames, that do not touch."""
        length = width * depth
        strips = max(1, min(thread_count(), height * length // 2**17, height // 4))
        self._rows = -(-height // strips)
        self._depth, self._margin = depth, whole_vectors(depth)
        pitch = self._margin + whole_vectors(length)
        self._field = aligned_zeros((strips, _ABOVE + self._rows + 1, 3, pitch))
        # Where a pixel has no neighbour across or in depth, its limit of zero keeps p at zero.
        self._limits = aligned_zeros((3, pitch))
        self._limits[0, :length] = 1
        self._limits[1, : length - depth] = 1
        self._limits[2, :length] = depth_weight * (np.arange(length) % run < run - 1)
        self._step = 1.9 / (12 if depth > 1 and depth_weight else 8)

    def sweep(self, x: Array, sigma: float, out: Array) -> None:
        """Advance the field for the rows `x`, and write the denoised rows to `out`."""
        field = self._field
        field[1:, :_ABOVE] = field[:-1, -1 - _ABOVE : -1]
        field[:-1, -1] = field[1:, _ABOVE]
        settings = self._limits, self._depth, self._margin, self._step, sigma
        in_strips(_sweep, len(field), x, field, *settings, out)


@simd_kernel
def _sweep(
    x: Array,
    field: Array,
    limits: Array,
    depth: int,
    margin: int,
    step: float,
    sigma: float,
    out: Array,
    start: int,
    stop: int,
) -> None:
    (height, length), rows, pitch = x.shape, field.shape[1] - _ABOVE - 1, field.shape[3]
    here, below = scratch(pitch + LANES), scratch(pitch + LANES)
    for strip in range(start, stop):
        top = strip * rows
        first = top - (top > 0)
        # Each turn finds the u of the row below, and then updates the field of row i.
        for i in range(first - 1, min(top + rows, height)):
            at = (strip * field.shape[1] + i - top + _ABOVE) * 3 * pitch + margin
            if i + 1 < height:
                _primal(x, i + 1, field, at + 3 * pitch, depth, sigma, below)
            else:
                copy(here, 0, below, 0, length)
            if i >= first:
                _ascend(here, below, field, at, limits, depth, margin, step / sigma)
            if i >= top:
                _primal(x, i, field, at, depth, sigma, here)
                copy(here, 0, out, i * length, length)
            here, below = below, here


@inline
def _primal(x: Array, i: int, p: Array, at: int, depth: int, sigma: float, u: Array) -> None:
    """u = x + σ·div p, for row `i`, and zero in the rest of its last vector."""
    pitch, length = p.shape[3], x.shape[1]
    store(u, length, splat(0))
    copy(x, i * length, u, 0, length)
    for j in range(0, length, LANES):
        down, across, deep = at + j, at + pitch + j, at + 2 * pitch + j
        flow = load(p, down) - load(p, down - 3 * pitch)
        flow += load(p, across) - load(p, across - depth) + load(p, deep) - load(p, deep - 1)
        store(u, j, load(u, j) + splat(sigma) * flow)


@inline
def _ascend(
    here: Array,
    below: Array,
    p: Array,
    at: int,
    limits: Array,
    depth: int,
    margin: int,
    gain: float,
) -> None:
    """p ← Π(p + gain·∇u): onto a disc in the image plane, and an interval in depth."""
    pitch, step, one = p.shape[3], splat(gain), splat(1)
    for j in range(0, pitch - margin, LANES):
        u = load(here, j)
        down = load(p, at + j) + step * (load(below, j) - u) * load(limits, j)
        across = load(p, at + pitch + j) + step * (load(here, j + depth) - u) * load(
            limits, pitch + j
        )
        deep = load(p, at + 2 * pitch + j) + step * (load(here, j + 1) - u)
        shrink = reciprocal_root(maximum(down * down + across * across, one))
        store(p, at + j, down * shrink)
        store(p, at + pitch + j, across * shrink)
        store(p, at + 2 * pitch + j, clamp(deep, load(limits, 2 * pitch + j)))
