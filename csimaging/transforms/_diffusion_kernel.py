"""Several explicit steps of nonlinear diffusion in one pass down the rows.

A step can finish a row once it has the row below, so the steps form a pipeline in which each
holds two rows. A row holds its pixels' slices side by side.
"""

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel
from csimaging.core.simd import LANES, exceeds, keep, load, reciprocal_root, scratch, splat, store


@kernel
def diffuse(
    x: Array,
    depth: int,
    steps: int,
    rates: Array,
    edge: float,
    depth_edge: float,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Write rows `start` to `stop` of the diffused `x`.

    `rates` has a row each for the flow down, across and in depth, padded to whole vectors, and is
    zero where a pixel has no neighbour that way.
    """
    height, length = x.shape
    margin = -(-depth // LANES) * LANES
    pitch = rates.shape[1] + margin
    rows = scratch((steps + 1) * 2 * pitch).reshape(steps + 1, 2, pitch)
    from_above = scratch(steps * pitch).reshape(steps, pitch)
    sideways = scratch(2 * pitch).reshape(2, pitch)
    # Whatever is wrong about a strip's first row spreads one row a step, and so never arrives.
    first = max(start - steps, 0)
    for newest in range(first, stop + steps):
        if newest < height:
            _copy(x[newest], rows[0, newest % 2], length)
        for step in range(steps):
            i = newest - step - 1
            if first <= i < height:
                here, below = rows[step, i % 2], rows[step, min(i + 1, height - 1) % 2]
                done = rows[step + 1, i % 2]
                _step(here, below, from_above[step], sideways, depth, rates, edge, depth_edge, done)
        if newest - steps >= start:
            _copy(rows[steps, (newest - steps) % 2], out[newest - steps], length)


@inline
def _copy(source: Array, target: Array, length: int) -> None:
    for j in range(length):
        target[j] = source[j]


@inline
def _step(
    here: Array,
    below: Array,
    from_above: Array,
    sideways: Array,
    depth: int,
    rates: Array,
    edge: float,
    depth_edge: float,
    done: Array,
) -> None:
    length, pitch = rates.shape[1], sideways.shape[1]
    margin = pitch - length
    one, per_edge, per_depth_edge = splat(1), splat(1 / edge), splat(1 / depth_edge)
    for j in range(0, length, LANES):
        u, rate = load(here, j), load(rates, length + j)
        down, deep = load(below, j) - u, load(here, j + 1) - u
        across = keep(exceeds(rate, splat(0)), load(here, j + depth) - u)
        a, b, c = down * per_edge, across * per_edge, deep * per_depth_edge
        conductance = reciprocal_root(one + a * a + b * b)
        down *= conductance * load(rates, j)
        across *= conductance * rate
        deep *= load(rates, 2 * length + j) / (one + c * c)
        store(done, j, u + down + across + deep - load(from_above, j))
        store(from_above, j, down)
        store(sideways, margin + j, across)
        store(sideways, pitch + margin + j, deep)
    for j in range(0, length, LANES):
        lost = load(sideways, margin + j - depth) + load(sideways, pitch + margin + j - 1)
        store(done, j, load(done, j) - lost)
