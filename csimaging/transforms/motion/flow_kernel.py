"""The kernels that find optical flow: the blurring of frames, and the matching of patches.

A patch tries the motions that are already known around it, takes the one that matches best, and
refines it to a fraction of a pixel by a Gauss-Newton step (the method of Lucas and Kanade). Frames
have a `MARGIN` that repeats their edges. A patch is 8×8, and a vector holds its rows r and r + 4.
"""

from numpy import float32, uint64

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import (
    LANES,
    Vector,
    clamp,
    copy,
    load,
    load_halves,
    registers,
    scratch,
    splat,
    spread,
    store,
    total,
)
from csimaging.transforms.motion.flow_field import PLANES, SPACING, Motion, nearest, vector

MARGIN = LANES

_SIDE = 8
_VECTORS = _SIDE * _SIDE // LANES
_DISTINCT = 0.7
"""A motion within this many pixels of one that was tried is not tried."""
_STIFFNESS = 4.5
"""How hard neighbours pull at a patch's motion, for each unit of its mismatch."""

# A row of patches is worked on in `notes`, with patch j in column j + 1. A motion takes two rows.
# _PREVIOUS is what the patch before this one in the scan chose.
# _RETURN reverses the way back from where the patch lands. _STEADY reverses the motion on the other
# side of this frame. The rows from _YY on sum products of the slopes (y, x) and the difference (e).
# The first rows are the planes of the field that is to be pooled.
_OWN, _PREVIOUS, _ABOVE, _BELOW, _RETURN, _STEADY, _COARSE = range(PLANES, PLANES + 14, 2)
_YY, _XX, _YE, _XE, _XY, _ERROR, _NOTES = range(PLANES + 14, PLANES + 21)

Place = tuple[int, float32, float32]
"""A frame, and the row and column of a patch's corner in it."""


@simd_kernel
def blur(source: Array, near: float, far: float, frames: Array, start: int, stop: int) -> None:
    """Smooth each way, with these weights one and two pixels off, and fill the margins."""
    _, height, pitch = source.shape
    weights, down = (splat(1 - 2 * (near + far)), splat(near), splat(far)), scratch(pitch + LANES)
    for t in range(start, stop):
        _repeat_edges(source, t)
        for row in range((t * height + MARGIN) * pitch, ((t + 1) * height - MARGIN) * pitch, pitch):
            for j in range(0, pitch, LANES):
                store(down, j, _five_taps(source, row + j, pitch, weights))
            for j in range(MARGIN, pitch - MARGIN, LANES):
                store(frames, row + j, _five_taps(down, j, 1, weights))
        _repeat_edges(frames, t)


@inline
def _five_taps(values: Array, at: int, gap: int, weights: tuple[Vector, Vector, Vector]) -> Vector:
    near = load(values, at - gap) + load(values, at + gap)
    far = load(values, at - 2 * gap) + load(values, at + 2 * gap)
    return weights[0] * load(values, at) + weights[1] * near + weights[2] * far


@inline
def _repeat_edges(frames: Array, t: int) -> None:
    """Fill the margins of a frame."""
    _, height, pitch = frames.shape
    top, bottom = (t * height + MARGIN) * pitch, ((t + 1) * height - MARGIN - 1) * pitch
    for row in range(top, bottom + 1, pitch):
        store(frames, row, spread(frames, row + MARGIN))
        store(frames, row + pitch - MARGIN, spread(frames, row + pitch - MARGIN - 1))
    for rows in range(pitch, (MARGIN + 1) * pitch, pitch):
        copy(frames, top, frames, top - rows, pitch)
        copy(frames, bottom, frames, bottom + rows, pitch)


@simd_kernel
def match(
    frames: Array,
    coarser: Array,
    usual_mismatch: Array,
    back: int,
    upwards: bool,
    good_match: float,
    step_scale: float,
    vectors: Array,
    mismatch: Array,
    field: Array,
    start: int,
    stop: int,
) -> None:
    """Match the patches of some pairs of neighbouring frames, forwards in time or `back`.

    A good vector spreads along the scan, which runs down and to the right unless it is `upwards`.
    Of other pairs only the opposite direction is read, so threads do not affect one another.
    A patch tries no other motion if its mismatch is below `good_match` times the frame's mean.
    Gauss-Newton steps are lengthened by `step_scale`. The results go to `field`, to be pooled.
    """
    _, _, _, rows, columns = vectors.shape
    pitch = (columns + 2 * LANES) // LANES * LANES
    notes = scratch(_NOTES * pitch)
    for pair in range(start, stop):
        t = pair + back
        first, usual = (2 * t + back) * rows * columns, usual_mismatch[t]
        for row in range(rows):
            i = rows - 1 - row if upwards else row
            _note_neighbours(vectors, coarser, t, back, i, notes, pitch)
            _choose(frames, t, back, i, columns, upwards, usual, float32(good_match), notes, pitch)
            _refine(notes, pitch, columns, usual, step_scale)
            for plane in range(PLANES):
                to = ((plane * field.shape[1] + 1 + pair) * field.shape[2] + i) * field.shape[3]
                copy(notes, plane * pitch + 1, field, to, columns)
            for axis in range(2):
                to = 2 * first + (axis * rows + i) * columns
                copy(notes, axis * pitch + 1, vectors, to, columns)
            copy(notes, _ERROR * pitch + 1, mismatch, first + i * columns, columns)


@inline
def _note_neighbours(
    vectors: Array, coarser: Array, t: int, back: int, i: int, notes: Array, pitch: int
) -> None:
    """Note the motions that are known for a row of patches, and around it in space and time."""
    count, _, _, rows, columns = vectors.shape
    step = 1 - 2 * back
    for axis in range(2):
        at = (((2 * t + back) * 2 + axis) * rows + i) * columns
        copy(vectors, at, notes, (_OWN + axis) * pitch + 1, columns)
        copy(vectors, at - columns * (i > 0), notes, (_ABOVE + axis) * pitch + 1, columns)
        copy(vectors, at + columns * (i < rows - 1), notes, (_BELOW + axis) * pitch + 1, columns)
    for j in range(columns):
        down, across = vector(vectors, t, back, i, j)
        a = nearest(float32(SPACING * i + SPACING // 2) + down, rows)
        b = nearest(float32(SPACING * j + SPACING // 2) + across, columns)
        opposite = vector(vectors, t + step, 1 - back, a, b)
        _note(notes, pitch, _RETURN, j, opposite, float32(-1))
        if 0 <= t - step < count:
            opposite = vector(vectors, t, 1 - back, i, j)
        _note(notes, pitch, _STEADY, j, opposite, float32(-1))
        _note(notes, pitch, _COARSE, j, vector(coarser, t, back, i // 2, j // 2), float32(2))


@inline
def _choose(
    frames: Array,
    t: int,
    back: int,
    i: int,
    columns: int,
    upwards: bool,
    usual: float32,
    good_match: float32,
    notes: Array,
    pitch: int,
) -> None:
    """Let each patch of a row take the known motion that matches best, and note its slopes."""
    patch, difference, trial = registers(), registers(), registers()
    # A patch that has left the picture cannot be compared. It counts as a middling match.
    unseen = float32(1.5) * usual
    best = _noted(notes, pitch, _OWN, columns - 1 if upwards else 0)
    for column in range(columns):
        j = columns - 1 - column if upwards else column
        at = (t * frames.shape[1] + _corner(i)) * frames.shape[2] + _corner(j)
        place = t + 1 - 2 * back, float32(_corner(i)), float32(_corner(j))
        for r in range(_VECTORS):
            store(patch, r * LANES, _rows(frames, at, r))
        _note(notes, pitch, _PREVIOUS, j, best, float32(1))
        best = beaten = _noted(notes, pitch, _OWN, j)
        error = float32(0)
        for note in (_OWN, _PREVIOUS, _BELOW if upwards else _ABOVE, _RETURN, _STEADY, _COARSE):
            rival = _noted(notes, pitch, note, j)
            is_new = _apart(rival, best) > _DISTINCT and _apart(rival, beaten) > _DISTINCT
            if note == _OWN or is_new:
                found, beaten = _compare(frames, place, rival, patch, unseen, trial), rival
                if note == _OWN or found < error:
                    beaten, best, error = best, rival, found
                    for r in range(_VECTORS):
                        store(difference, r * LANES, load(trial, r * LANES))
            if note == _OWN and not error > good_match * usual:
                break
        yy = xx = xy = ye = xe = splat(0)
        if _visible(frames, place, best):
            for r in range(_VECTORS):
                y = _rows(frames, at, r + 1) - _rows(frames, at, r - 1)
                x = _rows(frames, at + 1, r) - _rows(frames, at - 1, r)
                e = load(difference, r * LANES)
                yy, xx, xy, ye, xe = yy + y * y, xx + x * x, xy + x * y, ye + y * e, xe + x * e
        _note(notes, pitch, _OWN, j, best, float32(1))
        _note(notes, pitch, _YY, j, (total(yy), total(xx)), float32(1))
        _note(notes, pitch, _YE, j, (total(ye), total(xe)), float32(1))
        _note(notes, pitch, _XY, j, (total(xy), error), float32(1))


@inline
def _refine(notes: Array, pitch: int, columns: int, usual: float32, step_scale: float) -> None:
    """A Gauss-Newton step on the mismatch, plus a pull towards the neighbours that move alike.

    The pull grows with the mismatch, so it decides where the patch is plain, noisy or unseen.
    """
    own, one = _OWN * pitch, splat(1)
    _note(notes, pitch, _OWN, -1, _noted(notes, pitch, _OWN, 0), float32(1))
    _note(notes, pitch, _OWN, columns, _noted(notes, pitch, _OWN, columns - 1), float32(1))
    neighbours = own - 1, own + 1, _ABOVE * pitch, _BELOW * pitch, _RETURN * pitch, _STEADY * pitch
    for j in range(1, columns + 1, LANES):
        y, x = load(notes, own + j), load(notes, own + pitch + j)
        support, down, across = splat(1e-3), splat(0), splat(0)
        for at in neighbours:
            dy, dx = load(notes, at + j) - y, load(notes, at + pitch + j) - x
            weight = one / (one + (dy * dy + dx * dx) * splat(0.67))
            support, down, across = support + weight, down + weight * dy, across + weight * dx
        error = load(notes, _ERROR * pitch + j) + splat(1e-4)
        pull, unit = splat(_STIFFNESS) * error, one / (error + splat(0.44 * usual))
        yy, xx = load(notes, _YY * pitch + j) * unit, load(notes, _XX * pitch + j) * unit
        a, d = yy + pull * unit * support, xx + pull * unit * support
        b = load(notes, _XY * pitch + j) * unit
        # The slopes span two pixels, so they are twice too steep.
        u = (pull * down - splat(2) * load(notes, _YE * pitch + j)) * unit
        v = (pull * across - splat(2) * load(notes, _XE * pitch + j)) * unit
        length = splat(step_scale) / (a * d * splat(1 + 1e-5) - b * b + splat(1e-20))
        y, x = y + clamp((d * u - b * v) * length, one), x + clamp((a * v - b * u) * length, one)
        least = splat(0.043) * (yy + xx) + splat(1e-3)
        yy, xx = yy + least, xx + least
        planes = y, x, yy, b, xx, yy * y + b * x, b * y + xx * x
        for plane in range(PLANES):
            store(notes, plane * pitch + j, planes[plane])


@inline
def _corner(index: int) -> int:
    return MARGIN + SPACING * index - (_SIDE - SPACING) // 2


@inline
def _note(notes: Array, pitch: int, which: int, j: int, pair: Motion, factor: float32) -> None:
    """Write a `pair` of numbers, times a factor, in two rows of the notes on patch `j`."""
    at = uint64(which * pitch + j + 1)
    notes[at], notes[at + uint64(pitch)] = factor * pair[0], factor * pair[1]


@inline
def _noted(notes: Array, pitch: int, which: int, j: int) -> Motion:
    at = uint64(which * pitch + j + 1)
    return notes[at], notes[at + uint64(pitch)]


@inline
def _apart(one: Motion, other: Motion) -> float32:
    return abs(one[0] - other[0]) + abs(one[1] - other[1])


@inline
def _rows(frames: Array, at: int, r: int) -> Vector:
    pitch = frames.shape[2]
    return load_halves(frames, at + r * pitch, at + (r + _VECTORS) * pitch)


@inline
def _visible(frames: Array, place: Place, motion: Motion) -> bool:
    """Whether the centre of the moved patch is within two pixels of the picture."""
    top, left = place[1] + motion[0], place[2] + motion[1]
    first, spare = MARGIN - _SIDE // 2 - 2, MARGIN + _SIDE // 2 - 2
    _, height, width = frames.shape
    return first <= float(top) <= height - spare and first <= float(left) <= width - spare


@inline
def _compare(
    frames: Array, place: Place, motion: Motion, patch: Array, unseen: float32, difference: Array
) -> float32:
    """Warp the other frame by `motion`, subtract the patch, and return the mean square."""
    if not _visible(frames, place, motion):
        return unseen
    top, left = place[1] + motion[0], place[2] + motion[1]
    at = (place[0] * frames.shape[1] + int(top)) * frames.shape[2] + int(left)
    down, across = splat(top - float32(int(top))), splat(left - float32(int(left)))
    squares, upper = splat(0), _rows(frames, at, 0)
    upper += across * (_rows(frames, at + 1, 0) - upper)
    for r in range(_VECTORS):
        lower = _rows(frames, at, r + 1)
        lower += across * (_rows(frames, at + 1, r + 1) - lower)
        apart = upper + down * (lower - upper) - load(patch, r * LANES)
        store(difference, r * LANES, apart)
        squares, upper = squares + apart * apart, lower
    return float32(total(squares) * float32(1 / _SIDE**2))
