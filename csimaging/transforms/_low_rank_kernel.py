"""Shrinks the singular values of groups of patches, with no decomposition.

Let the rows of X be a group's patches less their mean, in units of the threshold. Then
B = (I + XXᵀ)⁻¹ has the eigenvalues b = 1/(1 + s²): near one for noise, near zero for structure.
Each round of B ← 3B² − 2B³ pushes them further apart, and X − BX keeps the structure. That is a
handful of small matrix products, which run at the processor's peak whatever the rank.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel
from csimaging.core.simd import LANES, keep, load, scratch, splat, spread, store, total

_FAINT = 0.25
"""A group with less energy than this has no singular value that would survive."""
_CONDITION = 1e6
"""The threshold rises where I + XXᵀ would be too ill-conditioned for single precision."""


@kernel
def find_noise(
    planes: Array,
    groups: Array,
    lines: Array,
    sum_lines: Array,
    size: int,
    threshold: float,
    rounds: int,
    shifts: Array,
    sums: Array,
) -> None:
    """Add BX, the part of each group that is to be removed, to `sums`.

    A patch has `size` pixels from each offset in `lines`. `sums` holds a band of the rows of
    `planes`: there, each plane's positions are moved by `shifts`, and the offsets are `sum_lines`.
    """
    count, pixels = groups.shape[1], len(lines) * size
    width = -(-pixels // LANES) * LANES
    patches, noise = scratch(count * width + LANES), scratch(count * width + LANES)
    b, square, cube = scratch(count * count), scratch(count * count), scratch(count * count)
    row_mask, unit = (1 << size) - 1, threshold * threshold
    for group in groups:
        for k in range(count):
            for n in range(len(lines)):
                row = keep(row_mask, load(planes, group[k] + lines[n]))
                store(patches, k * width + n * size, row)
        energy, removed = _centre(patches, count, width), patches
        if energy > _FAINT * unit:
            for k in range(count):  # Xᵀ borrows the space of the result.
                for n in range(pixels):
                    noise[np.uint64(n * count + k)] = patches[np.uint64(k * width + n)]
            _multiply(patches, width, noise, count, count, pixels, b)
            _invert_shifted(b, count, max(unit, energy / _CONDITION))
            for _ in range(rounds):
                _multiply(b, count, b, count, count, count, square)
                _multiply(square, count, b, count, count, count, cube)
                for at in range(0, count * count, LANES):
                    store(b, at, splat(3) * load(square, at) - splat(2) * load(cube, at))
            _multiply(b, count, patches, width, count, count, noise)
            removed = noise
        for k in range(count):
            corner = group[k] + shifts[group[k] // planes[0].size]
            for n in range(len(lines)):
                row = keep(row_mask, load(removed, k * width + n * size))
                store(sums, corner + sum_lines[n], load(sums, corner + sum_lines[n]) + row)


@inline
def _centre(patches: Array, count: int, width: int) -> float:
    """Subtract the mean patch, and return the energy that is left."""
    energy = splat(0)
    for j in range(0, width, LANES):
        average = splat(0)
        for k in range(count):
            average += load(patches, k * width + j)
        average *= splat(1 / count)
        for k in range(count):
            rest = load(patches, k * width + j) - average
            energy += rest * rest
            store(patches, k * width + j, rest)
    return float(total(energy))


@inline
def _multiply(
    a: Array, pitch: int, b: Array, width: int, rows: int, inner: int, out: Array
) -> None:
    """out = a·b, eight rows at a time. `a` has rows `pitch` apart; `b` and `out`, `width`."""
    for i in range(0, rows, 8):
        for j in range(0, width, LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
            for k in range(inner):
                row, at = load(b, k * width + j), i * pitch + k
                s0 += spread(a, at) * row
                s1 += spread(a, at + pitch) * row
                s2 += spread(a, at + 2 * pitch) * row
                s3 += spread(a, at + 3 * pitch) * row
                s4 += spread(a, at + 4 * pitch) * row
                s5 += spread(a, at + 5 * pitch) * row
                s6 += spread(a, at + 6 * pitch) * row
                s7 += spread(a, at + 7 * pitch) * row
            for n, value in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                store(out, (i + n) * width + j, value)


@inline
def _invert_shifted(g: Array, count: int, shift: float) -> None:
    """g ← (I + g/shift)⁻¹ by Gauss-Jordan elimination, which needs no pivoting here."""
    for at in range(0, count * count, LANES):
        store(g, at, load(g, at) * splat(1 / shift))
    for k in range(count):
        g[k * count + k] += 1
    for k in range(count):
        scale = splat(1) / spread(g, k * count + k)
        own = k // LANES * LANES
        # The pivot's own vector of columns goes last, since the others read column k from it.
        for turn in range(LANES, count + LANES, LANES):
            j = own + turn - count * (own + turn >= count)
            others = ~(1 << k - own) if j == own else -1
            pivot = keep(others, load(g, k * count + j) * scale) + keep(~others, scale)
            for i in range(0, count * count, count):
                store(g, i + j, keep(others, load(g, i + j)) - spread(g, i + k) * pivot)
            store(g, k * count + j, pivot)
