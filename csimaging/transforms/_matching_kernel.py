"""Finds, for each reference patch, the patches that are most like it.

Positions are flat offsets of a patch's corner in a planes×rows×pitch array, whose pitch leaves a
spare vector at the end of each row.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel
from csimaging.core.simd import (
    LANES,
    count_ones,
    exceeds,
    keep,
    load,
    scratch,
    splat,
    spread,
    store,
)

_FAR = 1e30
_BISECTIONS = 30


@kernel
def match_patches(
    planes: Array,
    references: Array,
    lines: Array,
    size: int,
    window: tuple[int, int, int],
    extent: tuple[int, int, int],
    groups: Array,
    start: int,
    stop: int,
) -> None:
    """Fill each row of `groups` with the positions nearest to its reference, itself included.

    A patch has `size` pixels from each offset in `lines`. Corners range over `extent`, and are
    sought in a `window` of it; both count planes, rows and columns.
    """
    _, height, pitch = planes.shape
    deep, tall, wide = window
    vectors = deep * tall * -(-wide // LANES)
    distances, corners = scratch((vectors + 4) * LANES), np.zeros(vectors + 4, np.int64)
    for k in range(start, stop):
        reference = references[k]
        plane, row, column = (
            reference // (height * pitch),
            reference // pitch % height,
            reference % pitch,
        )
        front = min(max(plane - deep // 2, 0), extent[0] - deep)
        top = min(max(row - tall // 2, 0), extent[1] - tall)
        left = min(max(column - wide // 2, 0), extent[2] - wide)
        count = 0
        for j in range(left, left + wide, LANES):
            for t in range(front, front + deep):
                for i in range(top, top + tall):
                    corners[count] = (t * height + i) * pitch + j
                    count += 1
        for at in range(0, vectors, 4):
            _measure(planes, reference, lines, size, corners, at, distances)
        if wide % LANES:
            outside = 0xFFFF << wide % LANES
            for at in range((vectors - deep * tall) * LANES, vectors * LANES, LANES):
                store(distances, at, load(distances, at) + keep(outside, splat(_FAR)))
        own = (((column - left) // LANES * deep + plane - front) * tall + row - top) * LANES
        distances[own + (column - left) % LANES] = -1
        _select(distances, corners, vectors, groups[k])


@inline
def _measure(
    planes: Array, reference: int, lines: Array, size: int, corners: Array, at: int, out: Array
) -> None:
    """Squared distances to four runs of sixteen neighbouring patches."""
    first, second, third, fourth = corners[at], corners[at + 1], corners[at + 2], corners[at + 3]
    a = b = c = d = splat(0)
    for line in lines:
        for pixel in range(line, line + size):
            value = spread(planes, reference + pixel)
            da, db = load(planes, first + pixel) - value, load(planes, second + pixel) - value
            dc, dd = load(planes, third + pixel) - value, load(planes, fourth + pixel) - value
            a, b, c, d = a + da * da, b + db * db, c + dc * dc, d + dd * dd
    store(out, at * LANES, a)
    store(out, (at + 1) * LANES, b)
    store(out, (at + 2) * LANES, c)
    store(out, (at + 3) * LANES, d)


@inline
def _select(distances: Array, corners: Array, vectors: int, group: Array) -> None:
    """Pick the nearest by bisecting on the distance, which is quicker than any sort."""
    low, high = np.float32(1e-12), np.float32(1e12)
    for _ in range(_BISECTIONS):
        middle, nearer = np.sqrt(low * high), 0
        for at in range(vectors):
            nearer += int(count_ones(exceeds(splat(middle), load(distances, at * LANES))))
        if nearer <= len(group):
            low = middle
        if nearer >= len(group):
            high = middle
        if low == high:
            break
    # The reference, then all that are surely in, then ties until the group is full.
    filled, floor = 0, np.float32(-np.inf)
    for limit in (np.float32(-0.5), low, high, np.float32(np.inf)):
        for at in range(vectors):
            if filled == len(group):
                return
            run = load(distances, at * LANES)
            lanes = exceeds(splat(limit), run) & ~exceeds(splat(floor), run)
            while lanes and filled < len(group):
                group[filled] = corners[at] + int(count_ones((lanes & -lanes) - 1))
                lanes &= lanes - 1
                filled += 1
        floor = limit
