"""Tracks: the paths that patches take through a video, chosen so that they cover all of it.

Each frame is cut into square cells that are smaller than a patch. A track starts from every cell
that no track's centre has reached yet, and follows the flow both ways until it leaves the picture
or is hidden. Whatever comes into view thus gets tracks of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from csimaging.core.arrays import Array
from csimaging.core.compiled import simd_kernel
from csimaging.core.simd import scratch
from csimaging.transforms.motion.flow import Flow
from csimaging.transforms.motion.flow_field import advance, nearest

_HIDDEN = 0.8
"""A track ends where the flow leaves this mismatch, in units of the noise's variance."""
_LEAST_BAND = 16


class Tracks(NamedTuple):
    """N tracks, each through consecutive frames."""

    spans: Array
    """N×2: the first frame, and the number of frames."""
    centres: Array
    """N×longest×2: the centre of the patch in each of those frames."""
    rows: Array
    """N×2: the least and the greatest row of those centres."""

    def batches(self, size: int) -> list[tuple[Array, Array]]:
        """The tracks' numbers in three batches, each with the bounds that cut it into bands.

        Patches of this `size` from different bands of a batch never overlap, so threads can add
        them up side by side. The batches are the even bands of rows, the odd ones, and a single
        band of the tracks that climb or fall too far for either.
        """
        top, bottom = self.rows[:, 0] + size, self.rows[:, 1] + 2 * size + 2
        rank = len(top) * 9 // 10
        height = max(_LEAST_BAND, int(np.partition(bottom - top, rank)[rank]))
        band = top // height
        batch = np.where(bottom < (band + 2) * height, band % 2, 2)
        end = (int(band.max()) + 2) * height
        key = batch * end + top
        order = np.argsort(key.astype(np.min_scalar_type(3 * end)), kind="stable")
        cuts = [*range(0, end, 2 * height), end], [*range(height, end, 2 * height), end], [0, end]
        return [(order, np.searchsorted(key[order], np.add(cuts[k], k * end))) for k in range(3)]


def cover(flow: Flow, sides: tuple[int, int], spacing: int, longest: int, turn: int) -> Tracks:
    """Tracks of up to `longest` frames, about `spacing` apart, in frames with these `sides`.

    Each `turn` shifts the cells and starts from another frame.
    """
    count = len(flow.vectors)
    # Multiples of these irrational numbers spread evenly, however many turns there are.
    down, across, first = (turn * step % 1 for step in (0.8191725, 0.6710436, 0.5497005))
    order = np.argsort((np.arange(count) * 0.618034 + first) % 1)
    shifts = int(down * spacing), int(across * spacing)
    cells = (-(-(side + shift) // spacing) for side, shift in zip(sides, shifts, strict=True))
    reached = np.zeros((count, *cells), bool)
    spans, rows = np.empty((2, reached.size, 2), np.int32)
    tracks = Tracks(spans, np.empty((reached.size, min(longest, count), 2), float32), rows)
    made = _cover(flow.vectors, flow.mismatch, order, spacing, shifts, reached, *tracks)
    return Tracks(*(part[:made] for part in tracks))


@simd_kernel
def _cover(
    vectors: Array,
    mismatch: Array,
    order: Array,
    spacing: int,
    shifts: tuple[int, int],
    reached: Array,
    spans: Array,
    centres: Array,
    rows: Array,
) -> int:
    """Start tracks in the frames in this `order`, and return how many were made."""
    count, high, wide = reached.shape
    longest, made = centres.shape[1], 0
    ys, xs = scratch(count), scratch(count)
    above, before, per_cell = float32(shifts[0]), float32(shifts[1]), float32(1 / spacing)
    for cell in range(reached.size):
        seed, i, j = order[cell // (high * wide)], cell // wide % high, cell % wide
        if reached[seed, i, j]:
            continue
        # A track starts on whole pixels, where the shifted DCT is orthogonal.
        ys[seed], xs[seed] = i * spacing + spacing // 2 - above, j * spacing + spacing // 2 - before
        first, last, back, stopped = seed, seed, 0, 0
        # The two ends grow in turn, until both have stopped.
        while stopped < 2 and last - first + 1 < longest:
            t, then = (first, first - 1) if back else (last, last + 1)
            y, x, grows = ys[t], xs[t], False
            a, b = nearest(y, mismatch.shape[2]), nearest(x, mismatch.shape[3])
            if 0 <= then < count and mismatch[t, back, a, b] < _HIDDEN:
                y, x = advance(vectors, t, back, y, x)
                row, column = (y + above) * per_cell, (x + before) * per_cell
                if 0 <= row < high and 0 <= column < wide:
                    reached[then, int(row), int(column)] = grows = True
                    ys[then], xs[then] = y, x
                    first, last = first - back, last + 1 - back
            back = back if stopped else 1 - back
            stopped += not grows
        least = greatest = ys[first]
        for t in range(first, last + 1):
            centres[made, t - first, 0], centres[made, t - first, 1] = ys[t], xs[t]
            least, greatest = min(least, ys[t]), max(greatest, ys[t])
        spans[made, 0], spans[made, 1] = first, last - first + 1
        rows[made, 0], rows[made, 1] = math.floor(least), math.floor(greatest)
        made += 1
    return made
