"""Shrinks the singular values of groups of patches, with no decomposition.

Let the rows of X be a group's patches less their mean, in units of the threshold, and G = XXᵀ. For
each singular value s, B = (I + G²)⁻¹ has the eigenvalue 1/(1 + s⁴): near one for noise, near zero
for structure. B ← 3B² − 2B³ pushes those further apart, and X − BX keeps the structure. That is a
handful of small matrix products, which run near the processor's peak whatever the rank.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import LANES, keep, load, scratch, splat, store, total
from csimaging.transforms.non_local.matrix_kernel import (
    invert,
    multiply,
    multiply_symmetric,
    transpose,
)

_FAINT = 0.25
"""A group with less energy than this has no singular value that would survive."""
_PLAIN = 0.62
"""Flat regions have smaller errors, so there the threshold's square falls by this share."""
_STRONG = 300
"""A group with more energy than this cannot have its G squared in single precision."""
_CONDITION = 1e6
"""The threshold rises where even I + G would be too ill-conditioned for single precision."""


@simd_kernel
def find_noise(
    channels: Array,
    judged: Array,
    groups: Array,
    size: int,
    threshold: float,
    top: int,
    sums: Array,
) -> None:
    """Add BX, the part of each group that is to be removed, to `sums`.

    `channels` is channels×frames×rows×pitch, and `sums` holds a band of its rows from `top` on.
    `groups` is groups×patches×squares: the flat position of each square's corner in one channel.
    A patch is its squares, of side `size`, in every channel. B is found from the same patches of
    `judged`, which has the shape of `channels` or is that very array.
    """
    _, count, squares = groups.shape
    pixels = squares * size * size
    values = len(channels) * pixels
    width = -(-values // LANES) * LANES
    patches, noise = scratch(count * width + LANES), scratch(count * width + LANES)
    g, b, spare = scratch(count * count), scratch(count * count), scratch(count * count)
    first_channel = scratch(width)
    for k in range(pixels):
        first_channel[k] = 1
    for group in groups:
        _gather(judged, group, size, patches, width)
        energy = _centre(patches, count, width, first_channel, pixels)
        unit = threshold * threshold * (1 - _PLAIN / (1 + energy / (2 * count * pixels)))
        has_structure = energy > _FAINT * unit
        if has_structure:
            transpose(patches, count, width, noise)  # Xᵀ borrows the space of the result.
            multiply_symmetric(noise, noise, count, values, g)
            _combine(1 / max(unit, energy / _CONDITION), g, 0, g, g)
            _noise_filter(g, count, energy > _STRONG * unit, b, spare)
        if judged is not channels:
            _gather(channels, group, size, patches, width)
            _centre(patches, count, width, first_channel, pixels)
        if has_structure:
            multiply(b, patches, count, width, noise)
        removed = noise if has_structure else patches
        _scatter(removed, width, group, size, channels.shape[2], top, sums)


@inline
def _gather(channels: Array, group: Array, size: int, patches: Array, width: int) -> None:
    """Copy each patch of the group into a row of `patches`."""
    _, frames, height, pitch = channels.shape
    inside = keep((1 << size) - 1, splat(1))
    for k in range(len(group)):
        at = k * width
        for channel in range(len(channels)):
            for square in range(group.shape[1]):
                corner = channel * frames * height * pitch + group[k, square]
                for row in range(size):
                    store(patches, at, load(channels, corner + row * pitch) * inside)
                    at += size


@inline
def _scatter(
    patches: Array, width: int, group: Array, size: int, height: int, top: int, sums: Array
) -> None:
    """Add each row of `patches` to its place in `sums`, a band of frames that are `height` tall."""
    _, frames, rows, pitch = sums.shape
    inside = keep((1 << size) - 1, splat(1))
    for k in range(len(group)):
        for square in range(group.shape[1]):
            frame = np.int64(np.uint64(group[k, square]) // np.uint64(height * pitch))
            corner = group[k, square] - (frame * (height - rows) + top) * pitch
            for channel in range(len(sums)):
                at = k * width + (channel * group.shape[1] + square) * size * size
                for row in range(size):
                    to = corner + (channel * frames * rows + row) * pitch
                    store(sums, to, load(sums, to) + load(patches, at + row * size) * inside)


@inline
def _centre(patches: Array, count: int, width: int, marks: Array, pixels: int) -> float:
    """Subtract each patch's brightness, and then the mean patch. Return the energy that is left.

    The brightness is the mean of the first `pixels` values, which `marks` has ones at. It is thus
    never shrunk. Shrinking it would cut smooth shading into terraces.
    """
    for at in range(0, count * width, width):
        sums = splat(0)
        for j in range(0, pixels, LANES):
            sums += load(patches, at + j) * load(marks, j)
        brightness = splat(total(sums) / pixels)
        for j in range(0, pixels, LANES):
            store(patches, at + j, load(patches, at + j) - brightness * load(marks, j))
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
def _noise_filter(g: Array, count: int, strong: bool, b: Array, spare: Array) -> None:
    """Fill `b` with B, from G. `g` and `spare` are overwritten.

    G² of a `strong` group would drown its small eigenvalues in rounding. It takes the longer way,
    through C = (I + G)⁻¹ and (I + G²)⁻¹ = C²(2C² − 2C + I)⁻¹.
    """
    if strong:
        _invert_plus_identity(g, count)
        multiply_symmetric(g, g, count, count, spare)
        _combine(2, spare, -2, g, g)
        _invert_plus_identity(g, count)
        multiply_symmetric(spare, g, count, count, b)
    else:
        multiply_symmetric(g, g, count, count, b)
        _invert_plus_identity(b, count)
    multiply_symmetric(b, b, count, count, g)
    multiply_symmetric(g, b, count, count, spare)
    _combine(3, g, -2, spare, b)


@inline
def _invert_plus_identity(a: Array, count: int) -> None:
    """a ← (I + a)⁻¹."""
    for k in range(count):
        a[k * count + k] += 1
    invert(a, count)


@inline
def _combine(p: float, a: Array, q: float, b: Array, out: Array) -> None:
    """out = pa + qb."""
    for at in range(0, len(out), LANES):
        store(out, at, splat(p) * load(a, at) + splat(q) * load(b, at))
