"""Joint shrinkage of a cube's 8×8 patches, from bands to components and back, in one pass.

Sixteen patches are shrunk at a time. Each lane of a vector then holds one patch, so the code
reads as if for a single one. Its values lie in scratch space by row, column and component.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel
from csimaging.core.simd import (
    LANES,
    Vector,
    copy,
    load,
    mirrored,
    reciprocal_root,
    registers,
    scratch,
    splat,
    spread,
    store,
)

SIZE = 8
_AREA = SIZE * SIZE
_NEIGHBOUR = 0.125
"""How much each of the four adjacent frequencies adds to the estimate of a frequency's energy."""
_EMPHASIS = (np.hypot(*np.indices((SIZE, SIZE))).ravel().clip(1) / 3).astype(np.float32) ** -0.5
"""Pictures have less energy at high frequencies, so the energy measured there is scaled down."""
_TINY = 1e-6


@kernel
def shrink_patches(
    cube: Array,
    corner: tuple[int, int],
    analysis: Array,
    synthesis: Array,
    mean_filter: Array,
    shares: Array,
    dct: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Write the shrunk patches of batches `start` to `stop`, each of `LANES` patches, to `out`.

    The rows of the three matrices are padded with zeros to whole vectors.

    Args:
        cube: H×W×bands. It is mirrored at its edges.
        corner: The row and column, zero or less, at which the first patch starts.
        analysis: Bands × components. It gives components in units of the noise.
        synthesis: Components × bands, to undo that.
        mean_filter: Bands × bands, for each patch's mean spectrum.
        shares: The part of the detail that each component is expected to hold.
        dct: The DCT of `SIZE` points, a frequency to a row.
    """
    (height, width, bands), depth, pitch = cube.shape, len(shares), synthesis.shape[1]
    across = (width - corner[1] + SIZE - 1) // SIZE
    count = (height - corner[0] + SIZE - 1) // SIZE * across
    pixels, means = scratch(_AREA * bands + pitch), scratch((LANES + 1) * pitch)
    patches, energy = scratch(_AREA * depth * LANES), scratch(_AREA * LANES)
    colour, strengths = scratch(depth * LANES), shares * np.sqrt(shares)
    line = scratch(SIZE * LANES)
    for first in range(start * LANES, stop * LANES, LANES):
        lanes = min(LANES, count - first)
        for lane in range(lanes):
            row, column = divmod(first + lane, across)
            _read(cube, corner[0] + row * SIZE, corner[1] + column * SIZE, pixels)
            _filter_mean(pixels, mean_filter, means, lane)
            _analyse(pixels, analysis, line, patches, depth, lane)
        _transform(patches, dct, depth, False)
        _measure(patches, depth, energy, colour)
        _shrink(patches, energy, colour, strengths)
        _transform(patches, dct, depth, True)
        for lane in range(lanes):
            row, column = divmod(first + lane, across)
            _synthesise(patches, lane, synthesis, means, pixels, bands)
            _write(pixels, corner[0] + row * SIZE, corner[1] + column * SIZE, out)


@inline
def _read(cube: Array, top: int, left: int, pixels: Array) -> None:
    height, width, bands = cube.shape
    for i in range(SIZE):
        row = mirrored(top + i, height) * width
        if 0 <= left <= width - SIZE:
            copy(cube, (row + left) * bands, pixels, i * SIZE * bands, SIZE * bands)
        else:
            for j in range(SIZE):
                at = (row + mirrored(left + j, width)) * bands
                copy(cube, at, pixels, (i * SIZE + j) * bands, bands)


@inline
def _write(pixels: Array, top: int, left: int, cube: Array) -> None:
    height, width, bands = cube.shape
    first, last = max(-left, 0), min(width - left, SIZE)
    for i in range(max(-top, 0), min(height - top, SIZE)):
        at = ((top + i) * width + left + first) * bands
        copy(pixels, (i * SIZE + first) * bands, cube, at, (last - first) * bands)


@inline
def _filter_mean(pixels: Array, matrix: Array, means: Array, lane: int) -> None:
    """Put the patch's mean spectrum, times `matrix`, in row `lane` of `means`."""
    bands, pitch = matrix.shape
    spare = LANES * pitch
    for b in range(0, bands, LANES):
        total = splat(0)
        for i in range(SIZE):
            row = splat(0)
            for j in range(SIZE):
                row += load(pixels, (i * SIZE + j) * bands + b)
            total += row
        store(means, spare + b, total * splat(1 / _AREA))
    for b in range(0, bands, LANES):
        total = splat(0)
        for band in range(bands):
            total += spread(means, spare + band) * load(matrix, band * pitch + b)
        store(means, lane * pitch + b, total)


@inline
def _analyse(
    pixels: Array, matrix: Array, line: Array, patches: Array, depth: int, lane: int
) -> None:
    """Put the components of `pixels` in one lane of `patches`."""
    (bands, pitch), sums = matrix.shape, registers()
    for i in range(SIZE):
        for first in range(0, depth, LANES):
            for j in range(SIZE):
                store(sums, j * LANES, splat(0))
            for b in range(bands):
                weights = load(matrix, b * pitch + first)
                for j in range(SIZE):
                    part = spread(pixels, (i * SIZE + j) * bands + b) * weights
                    store(sums, j * LANES, load(sums, j * LANES) + part)
            for j in range(SIZE):
                store(line, j * LANES, load(sums, j * LANES))
            # With the loops the other way round, LLVM uses scatter instructions, which are slow.
            for j in range(SIZE):
                at = np.uint64(((i * SIZE + j) * depth + first) * LANES + lane)
                for k in range(min(LANES, depth - first)):
                    patches[at] = line[np.uint64(j * LANES + k)]
                    at += np.uint64(LANES)


@inline
def _synthesise(
    patches: Array, lane: int, matrix: Array, means: Array, pixels: Array, bands: int
) -> None:
    """Put the spectra of one lane of `patches`, and their mean, in `pixels`."""
    (depth, pitch), sums = matrix.shape, registers()
    for i in range(SIZE):
        # A spectrum's last vector runs over into the next pixel, so it must be stored first.
        for b in range(pitch - LANES, -1, -LANES):
            for j in range(SIZE):
                store(sums, j * LANES, load(means, lane * pitch + b))
            for k in range(depth):
                weights = load(matrix, k * pitch + b)
                for j in range(SIZE):
                    part = spread(patches, ((i * SIZE + j) * depth + k) * LANES + lane) * weights
                    store(sums, j * LANES, load(sums, j * LANES) + part)
            for j in range(SIZE):
                store(pixels, (i * SIZE + j) * bands + b, load(sums, j * LANES))


@inline
def _transform(patches: Array, dct: Array, depth: int, inverse: bool) -> None:
    """The 2-D DCT of every component, or its inverse, in place."""
    column, row = depth * LANES, SIZE * depth * LANES
    for at in range(0, row, LANES):
        _line(patches, at, row, dct, inverse)
    for i in range(SIZE):
        for at in range(i * row, i * row + column, LANES):
            _line(patches, at, column, dct, inverse)


@inline
def _line(values: Array, at: int, gap: int, dct: Array, inverse: bool) -> None:
    """The DCT of one line. Even frequencies are symmetric about its middle, odd ones are not."""
    half, held = SIZE // 2, registers()
    if inverse:
        for u in range(SIZE):
            store(held, u * LANES, load(values, at + u * gap))
        for a in range(half):
            even, odd = splat(0), splat(0)
            for u in range(0, SIZE, 2):
                even += spread(dct, u * SIZE + a) * load(held, u * LANES)
                odd += spread(dct, (u + 1) * SIZE + a) * load(held, (u + 1) * LANES)
            store(values, at + a * gap, even + odd)
            store(values, at + (SIZE - 1 - a) * gap, even - odd)
    else:
        for a in range(half):
            near, far = load(values, at + a * gap), load(values, at + (SIZE - 1 - a) * gap)
            store(held, 2 * a * LANES, near + far)
            store(held, (2 * a + 1) * LANES, near - far)
        for u in range(SIZE):
            value = splat(0)
            for a in range(half):
                value += spread(dct, u * SIZE + a) * load(held, (2 * a + u % 2) * LANES)
            store(values, at + u * gap, value)


@inline
def _measure(patches: Array, depth: int, energy: Array, colour: Array) -> None:
    """Find each frequency's `energy`, and the `colour` of the patch's detail.

    That colour is the unit vector along which the components vary in step with the first.
    """
    for f in range(1, _AREA):
        store(energy, f * LANES, _dot(patches, f * depth, patches, f * depth, depth))
    # The mean is no measure of the detail, so its neighbours stand in for it.
    store(energy, 0, (load(energy, LANES) + load(energy, SIZE * LANES)) * splat(0.5))
    for k in range(depth):
        shared = splat(0)
        for at in range(depth * LANES, _AREA * depth * LANES, depth * LANES):
            shared += load(patches, at) * load(patches, at + k * LANES)
        store(colour, k * LANES, shared)
    unit = reciprocal_root(_dot(colour, 0, colour, 0, depth) + splat(_TINY))
    for k in range(depth):
        store(colour, k * LANES, load(colour, k * LANES) * unit)


@inline
def _shrink(patches: Array, energy: Array, colour: Array, strengths: Array) -> None:
    """Drop the means, and multiply the rest by s / (s + 1).

    The strength s is the expected energy to the power 3/2. The part that has the patch's own
    colour is expected to be as strong as the first component.
    """
    depth, one = len(strengths), splat(1)
    for k in range(depth):
        store(patches, k * LANES, splat(0))
    for f in range(1, _AREA):
        u, v = divmod(f, SIZE)
        near = load(energy, (f - SIZE * (u > 0)) * LANES) + load(energy, (f - (v > 0)) * LANES)
        near += load(energy, (f + SIZE * (u < SIZE - 1)) * LANES)
        near += load(energy, (f + (v < SIZE - 1)) * LANES)
        expected = load(energy, f * LANES) + splat(_NEIGHBOUR) * near + splat(_TINY)
        expected *= splat(_EMPHASIS[f])
        strength = expected * (expected * reciprocal_root(expected))
        along = _dot(patches, f * depth, colour, 0, depth)
        kept = along - along / (strength + one)
        for k in range(depth):
            at, tint = (f * depth + k) * LANES, load(colour, k * LANES)
            rest = load(patches, at) - along * tint
            rest -= rest / (spread(strengths, k) * strength + one)
            store(patches, at, kept * tint + rest)


@inline
def _dot(a: Array, a_first: int, b: Array, b_first: int, count: int) -> Vector:
    total = splat(0)
    for k in range(count):
        total += load(a, (a_first + k) * LANES) * load(b, (b_first + k) * LANES)
    return total
