"""Analysis, thresholding and synthesis of every overlapping patch, in one pass.

The sixteen lanes of a vector hold sixteen patches that lie side by side, `step` columns apart.
They slide down the picture together. The 2-D DCT is separable, so each row of pixels is
transformed once as it enters the patches, and transformed back once as it leaves them. Between
the two, only columns are transformed, and only those with a large coefficient are taken back.

The lengths of the tuples `taps` and `steps` are the patch's size and the step. That makes both
constants for the compiler, which unrolls the loops over them.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel
from csimaging.core.simd import (
    LANES,
    Vector,
    absolute,
    clamp,
    copy,
    exceeds,
    keep,
    load,
    maximum,
    mirrored,
    registers,
    scratch,
    splat,
    store,
)
from csimaging.transforms._channels import dct_basis

LARGEST = 32
"""The largest size of patch."""

_BAND = 16
"""Patches slide this many rows at a time, so that what they work on stays in cache."""

_BASES = np.zeros((LARGEST + 1, LARGEST, LARGEST // 2), np.float32)
"""The left half of the DCT matrix of each size. The right half mirrors it."""
for _size in range(1, LARGEST + 1):
    _BASES[_size, :_size, : (_size + 1) // 2] = dct_basis(_size)[:, : (_size + 1) // 2]

Taps = tuple[int, ...]


@kernel
def threshold_patches(
    plane: Array,
    threshold: float,
    soft: bool,
    taps: Taps,
    steps: Taps,
    phase: int,
    row_step: int,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Write rows `start` to `stop` of the thresholded `plane`, which is mirrored at its edges.

    A patch is used if the column just past it is `phase` modulo the step, and the row just past it
    is a multiple of `row_step`. Soft thresholding averages patches evenly. Hard thresholding keeps
    each patch's mean, and weights the patch by the reciprocal of the number of coefficients kept.
    """
    size, step, (height, width) = len(taps), len(steps), plane.shape
    left = (phase - 1) % step + 1 - size
    vectors = (width - left + step * LANES - 1) // (step * LANES)
    pitch = vectors * LANES + LARGEST
    line = scratch(step * pitch)
    pixels, parts = scratch(_BAND * step * pitch), scratch(_BAND * (size + 1) * pitch)
    ring = size * size * LANES
    spectra, sums = scratch(vectors * ring), scratch(vectors * ring)
    weights, coefficients = scratch(vectors * size * LANES), scratch(ring)
    limit = splat(threshold)

    # Row r enters the patches as the row size − 1 above it leaves them. Rings hold those between.
    last = stop + size - 1
    for top in range(start - size + 1, last, _BAND):
        band = min(_BAND, last - top)
        for i in range(band):
            _mirror(plane, mirrored(top + i, height), left, line)
            _deal(line, steps, pixels, i * step * pitch, pitch)
        for j in range(vectors):
            for i in range(band):
                row, weight = top + i, splat(0)
                slot = row + size
                at = i * step * pitch + j * LANES
                _enter(pixels, at, pitch, taps, steps, spectra, _place(j, slot, taps))
                if row >= start and (row_step == 1 or (row + 1) % row_step == 0):
                    weight = _filter(spectra, j, slot + 1, taps, limit, soft, coefficients, sums)
                store(weights, _place(j, slot, taps) // size, weight)
                at = i * (size + 1) * pitch + LARGEST + j * LANES
                _leave(sums, _place(j, slot + 1, taps), weights, j, taps, parts, at, pitch)
        for i in range(max(start + size - 1 - top, 0), band):
            _average(parts, i * (size + 1) * pitch + LARGEST, pitch, taps, steps, pixels)
            _collect(pixels, steps, pitch, line)
            copy(line, -left, out, (top + i - size + 1) * width, width)


@inline
def _place(vector: int, slot: int, taps: Taps) -> int:
    """Where a ring keeps the spectrum of a row, for one vector of patches."""
    size = len(taps)
    return (vector * size + int(np.uintp(slot) % np.uintp(size))) * size * LANES


@inline
def _mirror(plane: Array, i: int, left: int, line: Array) -> None:
    """Fill `line` with row `i` from the column `left` on, as far as any patch on it reaches."""
    width = plane.shape[1]
    copy(plane, i * width, line, -left, width)
    for k in range(left, LARGEST - 1):
        j = k if k < 0 else width + k
        line[j - left] = plane[i, mirrored(j, width)]


@inline
def _deal(line: Array, steps: Taps, dealt: Array, at: int, pitch: int) -> None:
    """Deal the pixels out to `step` rows in turn, so that pixels a step apart are neighbours."""
    for k in range(pitch):
        for p in range(len(steps)):
            dealt[np.uintp(at + p * pitch + k)] = line[np.uintp(k * len(steps) + p)]


@inline
def _collect(dealt: Array, steps: Taps, pitch: int, line: Array) -> None:
    """The inverse of `_deal`."""
    for k in range(pitch - LARGEST):
        for p in range(len(steps)):
            line[np.uintp(k * len(steps) + p)] = dealt[np.uintp(p * pitch + k)]


@inline
def _dct(values: Array, taps: Taps) -> None:
    """Transform `size` vectors in place. Even frequencies see sums of mirrored samples alone."""
    size, folded = len(taps), registers()
    for b in range((size + 1) // 2):
        near, far = load(values, b * LANES), load(values, (size - 1 - b) * LANES)
        store(folded, 2 * b * LANES, near if 2 * b + 1 == size else near + far)
        store(folded, (2 * b + 1) * LANES, near - far)
    for u in range(size):
        value = splat(_BASES[size, u, 0]) * load(folded, u % 2 * LANES)
        for b in range(1, (size + 1) // 2):
            value += splat(_BASES[size, u, b]) * load(folded, (2 * b + u % 2) * LANES)
        store(values, u * LANES, value)


@inline
def _inverse_dct(spectrum: Array, at: int, taps: Taps, values: Array) -> None:
    size = len(taps)
    for b in range((size + 1) // 2):
        even = splat(_BASES[size, 0, b]) * load(spectrum, at)
        odd = splat(_BASES[size, 1, b]) * load(spectrum, at + LANES)
        for u in range(2, size, 2):
            even += splat(_BASES[size, u, b]) * load(spectrum, at + u * LANES)
        for u in range(3, size, 2):
            odd += splat(_BASES[size, u, b]) * load(spectrum, at + u * LANES)
        store(values, b * LANES, even + odd)
        store(values, (size - 1 - b) * LANES, even - odd)


@inline
def _enter(
    pixels: Array, at: int, pitch: int, taps: Taps, steps: Taps, spectra: Array, place: int
) -> None:
    """Transform the newest row of sixteen patches."""
    values = registers()
    for b in range(len(taps)):
        store(values, b * LANES, load(pixels, at + b % len(steps) * pitch + b // len(steps)))
    _dct(values, taps)
    for v in range(len(taps)):
        store(spectra, place + v * LANES, load(values, v * LANES))


@inline
def _filter(
    spectra: Array,
    vector: int,
    oldest: int,
    taps: Taps,
    limit: Vector,
    soft: bool,
    coefficients: Array,
    sums: Array,
) -> Vector:
    """Threshold the patches whose top row is in the slot `oldest`. Return their weights."""
    size, values, one, kept, alive = len(taps), registers(), splat(1), splat(0), 0
    for v in range(size):
        for a in range(size):
            store(values, a * LANES, load(spectra, _place(vector, oldest + a, taps) + v * LANES))
        _dct(values, taps)
        peak = absolute(load(values, 0))
        for u in range(1, size):
            peak = maximum(absolute(load(values, u * LANES)), peak)
        if v == 0 or exceeds(peak, limit):
            alive |= 1 << v
            for u in range(size):
                value = load(values, u * LANES)
                if soft:
                    value -= clamp(value, limit)
                else:
                    large = 0xFFFF if u == v == 0 else exceeds(absolute(value), limit)
                    kept += keep(large, one)
                    value = keep(large, value)
                store(coefficients, (v * size + u) * LANES, value)
    weight = one if soft else one / kept
    for v in range(size):
        if alive >> v & 1:
            _inverse_dct(coefficients, v * size * LANES, taps, values)
            for a in range(size):
                at = _place(vector, oldest + a, taps) + v * LANES
                store(sums, at, load(sums, at) + weight * load(values, a * LANES))
    return weight


@inline
def _leave(
    sums: Array,
    place: int,
    weights: Array,
    vector: int,
    taps: Taps,
    parts: Array,
    at: int,
    pitch: int,
) -> None:
    """Write what the patches say of each pixel in their top row, and then their total weight."""
    size, values, weight = len(taps), registers(), splat(0)
    _inverse_dct(sums, place, taps, values)
    for b in range(size):
        store(sums, place + b * LANES, splat(0))
        store(parts, at + b * pitch, load(values, b * LANES))
        weight += load(weights, (vector * size + b) * LANES)
    store(parts, at + size * pitch, weight)


@inline
def _average(parts: Array, at: int, pitch: int, taps: Taps, steps: Taps, dealt: Array) -> None:
    """The weighted mean of the patches that cover each pixel of a row."""
    size, step = len(taps), len(steps)
    for k in range(0, pitch - LARGEST, LANES):
        for p in range(step):
            value, weight = splat(0), splat(0)
            for behind in range((size - p + step - 1) // step):
                value += load(parts, at + (p + behind * step) * pitch + k - behind)
                weight += load(parts, at + size * pitch + k - behind)
            store(dealt, p * pitch + k, value / weight)
