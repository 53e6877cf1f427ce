"""Products and inverses of matrices too small to be worth a call to BLAS.

A matrix is a flat float32 array, row after row. Its sides are multiples of `LANES`.
"""

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import (
    BLOCK,
    LANES,
    WIDE,
    keep,
    load,
    registers,
    splat,
    spread,
    store,
    transpose_block,
)

ROWS = 8 if WIDE else 4
"""The rows of a product that are summed at once: as many as stay in the processor's registers."""
_PIVOTS = 4
"""The rows that are eliminated in one pass over the matrix."""


@simd_kernel
def multiply(a: Array, b: Array, rows: int, width: int, out: Array) -> None:
    """out = aᵀb, for a square `a` of this many `rows`."""
    for j in range(0, width, LANES):
        for i in range(0, rows, ROWS):
            _multiply_tile(a, rows, i, b, width, j, rows, out)


@simd_kernel
def multiply_symmetric(a: Array, b: Array, side: int, inner: int, out: Array) -> None:
    """out = aᵀb, for `inner`×`side` matrices whose product is known to be symmetric."""
    for j in range(0, side, LANES):
        for i in range(0, j + LANES, ROWS):
            _multiply_tile(a, side, i, b, side, j, inner, out)
        for k in range(j, j + LANES, BLOCK):
            for i in range(0, j, BLOCK):
                transpose_block(out, i * side + k, side, out, k * side + i, side)


@simd_kernel
def transpose(a: Array, rows: int, width: int, out: Array) -> None:
    """out = aᵀ."""
    for i in range(0, rows, BLOCK):
        for j in range(0, width, BLOCK):
            transpose_block(a, i * width + j, width, out, j * rows + i, rows)


@simd_kernel
def invert(a: Array, side: int) -> None:
    """a ← a⁻¹ by Gauss-Jordan elimination. `a` is positive definite, so no rows are swapped."""
    for first in range(0, side, _PIVOTS):
        own = first // LANES * LANES
        for k in range(first, first + _PIVOTS):
            _eliminate_within(a, side, first, k)
        # The pivots' own vector of columns goes last, since the others read their factors from it.
        for j in range(0, side, LANES):
            if j != own:
                _eliminate_from_rest(a, side, first, j, -1)
        _eliminate_from_rest(a, side, first, own, ~((1 << _PIVOTS) - 1 << first - own))


@inline
def _eliminate_within(a: Array, side: int, first: int, k: int) -> None:
    """Eliminate column `k` from the `_PIVOTS` rows that start at `first`."""
    factors = registers()
    for n in range(_PIVOTS):
        store(factors, n * LANES, spread(a, (first + n) * side + k))
    scale = splat(1 / a[k * side + k])
    for j in range(0, side, LANES):
        column = keep(1 << k - j if 0 <= k - j < LANES else 0, splat(1))
        others = splat(1) - column
        pivot = (load(a, k * side + j) * others + column) * scale
        for n in range(_PIVOTS):
            at = (first + n) * side + j
            store(a, at, load(a, at) * others - load(factors, n * LANES) * pivot)
        store(a, k * side + j, pivot)


@inline
def _eliminate_from_rest(a: Array, side: int, first: int, j: int, lanes: int) -> None:
    """Subtract the pivots' rows from all others, in the vector of columns at `j`.

    Columns outside `lanes` are the pivots' own, and start from zero.
    """
    pivots, kept = registers(), keep(lanes, splat(1))
    for n in range(_PIVOTS):
        store(pivots, n * LANES, load(a, (first + n) * side + j))
    for i in range(side - _PIVOTS):
        row = (i + _PIVOTS * (i >= first)) * side
        rest = load(a, row + j) * kept
        for n in range(_PIVOTS):
            rest -= spread(a, row + first + n) * load(pivots, n * LANES)
        store(a, row + j, rest)


@inline
def _multiply_tile(
    a: Array, a_width: int, i: int, b: Array, width: int, j: int, inner: int, out: Array
) -> None:
    """The `ROWS`×`LANES` entries of aᵀb from row `i` and column `j` on."""
    sums = registers()
    for n in range(ROWS):
        store(sums, n * LANES, splat(0))
    for k in range(inner):
        row = load(b, k * width + j)
        for n in range(ROWS):
            store(sums, n * LANES, load(sums, n * LANES) + spread(a, k * a_width + i + n) * row)
    for n in range(ROWS):
        store(out, (i + n) * width + j, load(sums, n * LANES))
