"""Analysis, thresholding and synthesis of every overlapping patch, in one pass.

The 2-D DCT is separable, so one row of patches shares a single transform of its columns. The
transform along the row then runs for sixteen neighbouring patches at once. Most coefficients fall
below the threshold, and only those that do not are transformed back.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel
from csimaging.core.simd import (
    LANES,
    Vector,
    clamp,
    count_ones,
    exceeds,
    keep,
    load,
    maximum,
    registers,
    scratch,
    splat,
    spread,
    store,
)

SPAN = 8 * LANES
"""Columns are finished this many at a time, so that all scratch space stays in cache."""


@kernel
def mirror(plane: Array, gain: float, padded: Array, top: int, left: int) -> None:
    """Fill `padded` with `plane` times `gain` at (top, left), and its reflections all round."""
    (height, width), factor = plane.shape, np.float32(gain)
    for i in range(len(padded)):
        source, row, inside = plane[_reflected(i - top, height)], padded[i], padded[i, left:]
        for j in range(width):
            inside[j] = source[j] * factor
        for j in range(left):
            row[j] = inside[_reflected(j - left, width)]
        for j in range(width, len(inside)):
            inside[j] = inside[_reflected(j, width)]


@inline
def _reflected(index: int, side: int) -> int:
    while not 0 <= index < side:
        index = -1 - index if index < 0 else 2 * side - 1 - index
    return index


@kernel
def threshold_patches(
    image: Array,
    basis: Array,
    taps: tuple[int, ...],
    on_row: Array,
    on_column: Array,
    soft: bool,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Write rows `start` to `stop` of the result of thresholding at one.

    Pixel (i, j) of `out` is pixel (i + size − 1, j + margin) of the padded `image`, where the
    margin is size − 1 rounded up to whole vectors. `on_row` and `on_column` are 1 where patches
    start. `taps` has the patch's length, which makes that a constant for the compiler.

    Soft thresholding averages patches evenly. Hard thresholding keeps each patch's mean, and
    weights the patch by the reciprocal of the number of coefficients kept.
    """
    size = len(taps)
    margin = (size + LANES - 2) // LANES * LANES
    pitch = SPAN + 2 * margin
    columns = scratch(size * pitch)
    coefficients = scratch(size * size * pitch)
    weights = scratch(pitch)
    sums, shares = scratch(size * pitch), scratch(size * pitch)
    alive = np.zeros((size, pitch // LANES), np.int64)

    for left in range(0, out.shape[1], SPAN):
        width = min(SPAN, out.shape[1] - left)
        sums[:] = 0
        shares[:] = 0
        for top in range(start, stop + size - 1):
            if on_row[top]:
                corner = top * image.shape[1] + left
                for j in range(0, width + 2 * margin, LANES):
                    _down(image, corner + j, basis, taps, columns, j, pitch)
                for j in range(0, width + margin, LANES):
                    share = load(on_column, left + j)
                    _across(
                        columns, basis, taps, soft, share, coefficients, weights, alive, j, pitch
                    )
                for j in range(margin, width + margin, LANES):
                    _back(coefficients, weights, alive, basis, taps, top, sums, shares, j, pitch)
            # No later patch covers this row. Its place in the ring passes to a row further down.
            ring = top % size * pitch + margin
            for j in range(0, width, LANES):
                if top - size + 1 >= start:
                    mean = load(sums, ring + j) / load(shares, ring + j)
                    store(out, (top - size + 1) * out.shape[1] + left + j, mean)
                store(sums, ring + j, splat(0))
                store(shares, ring + j, splat(0))


@inline
def _fold(source: Array, at: int, gap: int, taps: tuple[int, ...], folded: Array) -> None:
    """Sums and differences of mirrored samples. Even frequencies need only the former."""
    size = len(taps)
    for b in range((size + 1) // 2):
        near, far = load(source, at + b * gap), load(source, at + (size - 1 - b) * gap)
        store(folded, 2 * b * LANES, near if 2 * b + 1 == size else near + far)
        store(folded, (2 * b + 1) * LANES, near - far)


@inline
def _coefficient(folded: Array, basis: Array, taps: tuple[int, ...], frequency: int) -> Vector:
    size, value = len(taps), splat(0)
    for b in range((size + 1) // 2):
        value += spread(basis, frequency * size + b) * load(folded, (2 * b + frequency % 2) * LANES)
    return value


@inline
def _down(
    image: Array, at: int, basis: Array, taps: tuple[int, ...], columns: Array, j: int, pitch: int
) -> None:
    """Transform sixteen columns of one row of patches."""
    folded = registers()
    _fold(image, at, image.shape[1], taps, folded)
    for u in range(len(taps)):
        store(columns, u * pitch + j, _coefficient(folded, basis, taps, u))


@inline
def _across(
    columns: Array,
    basis: Array,
    taps: tuple[int, ...],
    soft: bool,
    share: Vector,
    coefficients: Array,
    weights: Array,
    alive: Array,
    j: int,
    pitch: int,
) -> None:
    """Finish the transform of sixteen patches, threshold it, and weight what is left."""
    size, one, kept = len(taps), splat(1), splat(0)
    folded, row = registers(), registers()
    for u in range(size):
        _fold(columns, u * pitch + j, 1, taps, folded)
        peak = splat(0)
        for v in range(size):
            value = _coefficient(folded, basis, taps, v)
            store(row, v * LANES, value)
            peak = maximum(value * value, peak)
        before, now = alive[u, j // LANES], 0
        if u == 0 or exceeds(peak, one):
            for v in range(size):
                value = load(row, v * LANES)
                large = exceeds(value * value, one)
                if soft:
                    value -= clamp(value, one)
                elif u == v == 0:
                    large = 0xFFFF
                kept += keep(large, one)
                now |= (large != 0) << v
                store(coefficients, (u * size + v) * pitch + j, keep(large, value))
        elif before:
            for v in range(size):
                store(coefficients, (u * size + v) * pitch + j, splat(0))
        alive[u, j // LANES] = now
    weight = share if soft else share / kept
    store(weights, j, weight)
    for u in range(size):
        if alive[u, j // LANES]:
            for v in range(size):
                at = (u * size + v) * pitch + j
                store(coefficients, at, load(coefficients, at) * weight)


@inline
def _back(
    coefficients: Array,
    weights: Array,
    alive: Array,
    basis: Array,
    taps: tuple[int, ...],
    top: int,
    sums: Array,
    shares: Array,
    j: int,
    pitch: int,
) -> None:
    """Add to sixteen columns of the ring what every patch in this row says about them."""
    size, rows = len(taps), registers()
    for a in range(size):
        store(rows, a * LANES, load(sums, (top + a) % size * pitch + j))
    for u in range(size):
        reaching = 0
        for block in range((j - size + 1) // LANES, j // LANES + 1):
            reaching |= alive[u, block]
        if reaching:
            column = splat(0)
            while reaching:
                v = int(count_ones((reaching & -reaching) - 1))
                reaching &= reaching - 1
                part = splat(0)
                for b in range(size):
                    at = (u * size + v) * pitch + j - b
                    part += spread(basis, v * size + b) * load(coefficients, at)
                column += part
            for a in range(size):
                store(rows, a * LANES, load(rows, a * LANES) + spread(basis, u * size + a) * column)
    share = splat(0)
    for b in range(size):
        share += load(weights, j - b)
    for a in range(size):
        store(sums, (top + a) % size * pitch + j, load(rows, a * LANES))
        store(shares, a * pitch + j, load(shares, a * pitch + j) + share)
