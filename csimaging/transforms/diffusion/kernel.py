"""Several explicit steps of nonlinear diffusion in one pass down the rows.

A step can finish a row once it has the row below, so the steps form a pipeline in which each
holds two rows. A row holds its pixels' slices side by side.
"""

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import LANES, copy, load, reciprocal_root, scratch, splat, store

_RUN = 16 * LANES
"""A row is finished in runs of this length, while their fluxes are in the first-level cache."""


@simd_kernel
def diffuse(
    x: Array,
    depth: int,
    steps: int,
    depth_rates: Array,
    flow: tuple[float, float, float],
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Write rows `start` to `stop` of the diffused `x`.

    `flow` is the rate in the image plane, and the jumps that count as edges there and in depth.
    `depth_rates` repeats along a row, and is zero at each pixel's last slice.
    """
    height, length = x.shape
    margin = -(-depth // LANES) * LANES
    pitch = -(-length // LANES) * LANES + margin
    rows = scratch((steps + 1) * 2 * pitch).reshape(steps + 1, 2, pitch)
    from_above = scratch(steps * pitch).reshape(steps, pitch)
    fluxes = scratch(2 * (margin + _RUN)).reshape(2, margin + _RUN)
    # Whatever is wrong about a strip's first row spreads one row a step, and so never arrives.
    first = max(start - steps, 0)
    for newest in range(first, stop + steps):
        if newest < height:
            copy(x[newest], 0, rows[0, newest % 2], 0, length)
        for step in range(steps):
            i = newest - step - 1
            if first <= i < height:
                here, below = rows[step, i % 2], rows[step, min(i + 1, height - 1) % 2]
                # With the last pixel repeated, nothing flows out at the end of the row.
                copy(here, length - depth, here, length, depth)
                done = rows[step + 1, i % 2]
                _step(here, below, from_above[step], fluxes, depth, depth_rates, flow, done)
        if newest - steps >= start:
            copy(rows[steps, (newest - steps) % 2], 0, out[newest - steps], 0, length)


@inline
def _step(
    here: Array,
    below: Array,
    from_above: Array,
    fluxes: Array,
    depth: int,
    depth_rates: Array,
    flow: tuple[float, float, float],
    done: Array,
) -> None:
    margin, deep_row = fluxes.shape[1] - _RUN, fluxes.shape[1]
    one, rate = splat(1), splat(flow[0])
    per_edge, per_depth_edge = splat(1 / flow[1]), splat(1 / flow[2])
    phase = 0
    for left in range(0, len(here) - margin, _RUN):
        for k in range(0, margin, LANES):  # What flows in from the run before.
            store(fluxes, k, load(fluxes, _RUN + k) if left else splat(0))
            store(fluxes, deep_row + k, load(fluxes, deep_row + _RUN + k) if left else splat(0))
        run = min(_RUN, len(here) - margin - left)
        for k in range(0, run, LANES):
            j = left + k
            u = load(here, j)
            down, across, deep = (
                load(below, j) - u,
                load(here, j + depth) - u,
                load(here, j + 1) - u,
            )
            a, b, c = down * per_edge, across * per_edge, deep * per_depth_edge
            conductance = rate * reciprocal_root(one + a * a + b * b)
            down, across = down * conductance, across * conductance
            deep *= load(depth_rates, phase) / (one + c * c)
            phase = phase + LANES if phase + LANES < len(depth_rates) else 0
            store(done, j, u + down + across + deep - load(from_above, j))
            store(from_above, j, down)
            store(fluxes, margin + k, across)
            store(fluxes, deep_row + margin + k, deep)
        for k in range(0, run, LANES):
            lost = load(fluxes, margin + k - depth) + load(fluxes, deep_row + margin + k - 1)
            store(done, left + k, load(done, left + k) - lost)
