"""The kernels that work on a field of motion vectors: smoothing it, and following points along it.

One patch says little about its motion: nothing if it is plain, and only the part across an edge if
it has one edge. How much it says is a symmetric 2×2 matrix, its certainty C. Patches that move
alike pool what they know, as v = (Σ C)⁻¹ Σ C·v, and the others are left out. That keeps the edges
of moving objects, and makes the motion within them exact enough to align fine detail.
"""

from numpy import float32, uint64

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import LANES, Vector, load, splat, store

SPACING = 4
"""The side of the square of pixels that shares one motion vector."""
DOWN, ACROSS, CERTAINTY, PLANES = 0, 1, 2, 7
"""The planes of a field that is being pooled: v, the three entries of C, and the two of C·v."""
_FIRMNESS = 0.002
"""How much a patch's certainty adds to the distance of another motion from its own."""

Motion = tuple[float32, float32]


@simd_kernel
def pool(
    field: Array,
    inside: Array,
    first: int,
    gap: int,
    alike: float,
    pooled: Array,
    start: int,
    stop: int,
) -> None:
    """Pool each patch with the two that lie `gap` before and after it, in the flattened planes.

    Patches are counted in whole vectors, from the `first` that is `inside` the field's margin.
    Motions that differ by `alike` pixels count a quarter at most.
    """
    size, one, steepness = field.shape[1], splat(1), splat(1 / (alike * alike))
    for at in range(first + start * LANES, first + stop * LANES, LANES):
        y, x = load(field, at), load(field, size + at)
        # The more certain a patch is, the less it weighs neighbours that move differently.
        k, firmness = CERTAINTY * size + at, splat(_FIRMNESS)
        a, d = (
            steepness + firmness * load(field, k),
            steepness + firmness * load(field, k + 2 * size),
        )
        b = splat(2 * _FIRMNESS) * load(field, k + size)
        before = _likeness(field, at - gap, y, x, a, b, d) * load(inside, at - gap)
        after = _likeness(field, at + gap, y, x, a, b, d) * load(inside, at + gap)
        share = load(inside, at) / (one + before + after)
        for k in range(CERTAINTY * size + at, PLANES * size, size):
            total = load(field, k) + before * load(field, k - gap) + after * load(field, k + gap)
            store(pooled, k, share * total)
        k = CERTAINTY * size + at
        a, b, d = load(pooled, k), load(pooled, k + size), load(pooled, k + 2 * size)
        u, v = load(pooled, k + 3 * size), load(pooled, k + 4 * size)
        scale = one / (a * d - b * b + splat(1e-20))
        store(pooled, at, (d * u - b * v) * scale)
        store(pooled, size + at, (a * v - b * u) * scale)


@inline
def _likeness(
    field: Array, at: int, y: Vector, x: Vector, a: Vector, b: Vector, d: Vector
) -> Vector:
    """The weight of the motions at `at`, from a quadratic form in their distance to (y, x)."""
    dy, dx = load(field, at) - y, load(field, field.shape[1] + at) - x
    distance = splat(1) + a * dy * dy + b * dy * dx + d * dx * dx
    return splat(1) / (distance * distance)


@simd_kernel
def follow(vectors: Array, frame: int, paths: Array, start: int, stop: int) -> None:
    """Fill in each of these `paths` from its point in one frame."""
    for path in paths[start:stop]:
        for t in range(frame, len(path) - 1):
            path[t + 1, 0], path[t + 1, 1] = advance(vectors, t, 0, path[t, 0], path[t, 1])
        for t in range(frame, 0, -1):
            path[t - 1, 0], path[t - 1, 1] = advance(vectors, t, 1, path[t, 0], path[t, 1])


@inline
def advance(vectors: Array, t: int, back: int, y: float32, x: float32) -> Motion:
    """Where a point of frame `t` is in the next frame, or if `back` in the one before."""
    i, below, down = _between(y, vectors.shape[3])
    j, right, across = _between(x, vectors.shape[4])
    upper = _blend(vector(vectors, t, back, i, j), vector(vectors, t, back, i, right), across)
    lower = _blend(
        vector(vectors, t, back, below, j), vector(vectors, t, back, below, right), across
    )
    motion = _blend(upper, lower, down)
    return y + motion[0], x + motion[1]


@inline
def vector(vectors: Array, t: int, back: int, i: int, j: int) -> Motion:
    """One motion. Unsigned indices spare the test for negative ones."""
    frame, way, row, column = uint64(t), uint64(back), uint64(i), uint64(j)
    return vectors[frame, way, DOWN, row, column], vectors[frame, way, ACROSS, row, column]


@inline
def nearest(position: float32, count: int) -> int:
    """The row or column of motion vectors, out of `count`, that is nearest to a position."""
    return min(max(int(position * float32(1 / SPACING)), 0), count - 1)


@inline
def _between(position: float32, count: int) -> tuple[int, int, float32]:
    """The rows or columns of motion vectors either side of a position, and the second's share."""
    index = position * float32(1 / SPACING) - float32(0.5)
    index = min(index, float32(count - 1)) if index > 0 else float32(0)
    return int(index), min(int(index) + 1, count - 1), index - float32(int(index))


@inline
def _blend(one: Motion, other: Motion, share: float32) -> Motion:
    return one[0] + share * (other[0] - one[0]), one[1] + share * (other[1] - one[1])
