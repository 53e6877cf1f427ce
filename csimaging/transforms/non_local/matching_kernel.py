"""Finds, for each reference patch, the patches that are most like it.

A patch is a square in each of a few frames, and is given by the flat positions of their corners in
a frames×rows×pitch array. The pitch leaves a spare vector at the end of each row.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel, simd_kernel
from csimaging.core.simd import (
    LANES,
    Vector,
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
from csimaging.transforms.non_local.matrix_kernel import ROWS

_FAR = 1e30
"""The distance given to the lanes that lie beyond a window."""
_BISECTIONS = 30


@simd_kernel
def match_patches(
    frames: Array,
    energies: Array,
    references: Array,
    windows: Array,
    size: int,
    window: tuple[int, int],
    groups: Array,
    start: int,
    stop: int,
) -> None:
    """Fill each of `groups` with the patches nearest to its reference, itself first.

    `energies` holds the sum of squares of the `size`×`size` square at each position. Each reference
    has some `windows`, of `window` rows and columns, each given by its top left patch. The first
    window holds the reference. The rows are a multiple of `ROWS`.
    """
    pitch, (tall, wide) = frames.shape[2], window
    runs = -(-wide // LANES)
    vectors = windows.shape[1] * runs * tall
    distances, nearest = scratch(vectors * LANES), np.empty(groups.shape[1], np.int64)
    # For each vector of distances: its window, and its first lane's offset from that one's corner.
    sources, moves = np.empty((2, vectors), np.int64)
    for at in range(vectors):
        sources[at], moves[at] = at // (runs * tall), at % tall * pitch + at // tall % runs * LANES
    beyond = keep(0xFFFF << wide - (runs - 1) * LANES, splat(_FAR))
    for k in range(start, stop):
        reference = references[k]
        for at in range(0, vectors, ROWS):
            origin, out = windows[k, sources[at]], distances[at * LANES :]
            penalty = beyond if at // tall % runs == runs - 1 else splat(0)
            _measure(frames, energies, reference, origin, moves[at], size, penalty, out)
        row, column = divmod(reference[0] - windows[k, 0, 0], pitch)
        distances[(column // LANES * tall + row) * LANES + column % LANES] = -1
        _select(distances, vectors, nearest)
        for n, place in enumerate(nearest):
            source, move = sources[place // LANES], moves[place // LANES] + place % LANES
            for square in range(len(reference)):
                groups[k, n, square] = windows[k, source, square] + move
        for square in range(len(reference)):
            groups[k, 0, square] = reference[square]


@inline
def _measure(
    frames: Array,
    energies: Array,
    reference: Array,
    origin: Array,
    move: int,
    size: int,
    penalty: Vector,
    out: Array,
) -> None:
    """`penalty` plus the squared distances to `ROWS`×`LANES` patches, from `origin` + `move` on.

    ‖a − b‖² = ‖a‖² + ‖b‖² − 2⟨a, b⟩, and only the last term needs a pass over the pixels. Going
    down a column of the reference, each vector that is loaded serves all the rows in turn.
    """
    pitch, products, rows = frames.shape[2], registers(), registers()
    for n in range(ROWS):
        store(products, n * LANES, splat(0))
    for square in range(len(reference)):
        for column in range(size):
            own, other = reference[square] + column, origin[square] + move + column
            for n in range(1, ROWS):
                store(rows, n * LANES, load(frames, other + (n - 1) * pitch))
            for row in range(size):
                value = spread(frames, own + row * pitch)
                store(rows, ROWS * LANES, load(frames, other + (row + ROWS - 1) * pitch))
                for n in range(0, ROWS * LANES, LANES):
                    store(rows, n, load(rows, n + LANES))
                    store(products, n, load(products, n) + load(rows, n) * value)
    for n in range(ROWS):  # A loop of its own, so that the products stay in registers.
        store(out, n * LANES, penalty - splat(2) * load(products, n * LANES))
    for n in range(ROWS):
        distances = load(out, n * LANES)
        for square in range(len(reference)):
            distances += spread(energies, reference[square])
            distances += load(energies, origin[square] + move + n * pitch)
        store(out, n * LANES, maximum(distances, splat(0)))


@inline
def _select(distances: Array, vectors: int, group: Array) -> None:
    """Fill `group` with the places of the least distances. Bisection is quicker than any sort."""
    low, high = np.float32(1e-12), np.float32(1e18)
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
    for limit in (np.float32(-0.5), low, high, np.float32(_FAR / 2)):
        for at in range(vectors):
            if filled == len(group):
                return
            run = load(distances, at * LANES)
            lanes = exceeds(splat(limit), run) & ~exceeds(splat(floor), run)
            while lanes and filled < len(group):
                group[filled] = at * LANES + int(count_ones((lanes & -lanes) - 1))
                lanes &= lanes - 1
                filled += 1
        floor = limit


@kernel
def box_sums(values: Array, size: int, out: Array) -> None:
    """Sum the `size`×`size` square of `values` whose corner is at each flat position of `out`."""
    pitch = out.shape[-1]
    columns, rows = np.empty(pitch + size - 1, np.float32), out.reshape(-1, pitch)
    for i, row in enumerate(rows):
        columns[:] = 0
        for n in range(size):
            line = values[(i + n) * pitch :]
            for j in range(len(columns)):
                columns[j] += line[j]
        row[:] = 0
        for n in range(size):
            line = columns[n:]
            for j in range(pitch):
                row[j] += line[j]
