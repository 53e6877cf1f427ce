"""A dense random binary matrix, one bit an entry."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from csimaging.core.arrays import (
    Array,
    Shape,
    checked_shape,
    measurement_count,
    require_memory,
    shaped,
)
from csimaging.core.compiled import kernel
from csimaging.core.gram import DenseGram
from csimaging.core.operator import Operator
from csimaging.core.simd import (
    LANES,
    aligned_zeros,
    count_ones,
    keep,
    load,
    splat,
    spread,
    store,
    total,
)
from csimaging.core.stream import Stream
from csimaging.core.threads import in_strips

_WORD = 64
_LARGE_COUNT, _WELL_CONDITIONED_RATIO = 3000, 0.75
"""AAᵀ of a signed matrix is kept in single precision above this many rows and below this ratio."""


class Binary(Operator):
    """A dense matrix of fair coin flips over the whole scene: ±1, or 0/1 if not `signed`.

    With B the 0/1 matrix, the signed one is 2B − 1. AAᵀ comes exactly from counting bits.

    Args:
        shape: The scene's shape.
        ratio: Measurements for each pixel.
        seed: Which matrix to draw.
        signed: Whether the entries are ±1, and not 0/1.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("binary", shape=(16, 16), ratio=0.25, signed=False)
        <Binary (16, 16) → (64,)>
    """

    def __init__(
        self, shape: Shape, ratio: float = 0.1, seed: int = 0, signed: bool = True
    ) -> None:
        self.input_shape = checked_shape(shape)
        self._size = math.prod(self.input_shape)
        count = measurement_count(self._size, ratio)
        self.output_shape = (count,)
        self._signed = signed
        require_memory(
            count * (self._size // 8 + 8 * count),
            f"A dense {count}×{self._size} binary matrix",
            "Use the operator hadamard or block, a lower ratio, or a smaller picture.",
        )
        self._words = np.empty((count, -(-self._size // _WORD)), np.uint64)
        for row, words in enumerate(self._words):
            words[:] = Stream(seed, "binary", row).words(len(words))
        self._words[:, -1] &= np.uint64(2**_WORD - 1 >> -self._size % _WORD)

    def forward(self, x: Array) -> Array:
        padded = aligned_zeros((self._words.shape[1] * _WORD,))
        padded[: self._size] = shaped(x, self.input_shape, "scene").ravel()
        y = np.empty(self.output_shape, np.float32)
        in_strips(_row_sums, len(y), self._words.view(np.uint16), padded, y, least=256)
        return 2 * y - padded.sum() if self._signed else y

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements")
        bits = self._words.view(np.uint16)
        padded = aligned_zeros((bits.shape[1] * LANES,))
        in_strips(_column_sums, bits.shape[1], bits, y, padded, least=256)
        x = padded[: self._size].reshape(self.input_shape)
        return 2 * x - y.sum() if self._signed else x

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        return self._gram.solve(shaped(r, self.output_shape, "residual"), rho)

    def subset_solver(self, rows: Array) -> Callable[[Array, float], Array]:
        return self._gram.of_rows(rows).solve

    @cached_property
    def _gram(self) -> DenseGram:
        count = len(self._words)
        single = self._signed and _LARGE_COUNT < count < _WELL_CONDITIONED_RATIO * self._size
        gram = np.zeros((count, count), np.float32 if single else np.float64)
        in_strips(_overlaps, -(-count // 2), self._words, gram, least=128)
        if self._signed:
            ones = gram.diagonal().copy()
            gram *= 4
            gram -= 2 * ones
            gram -= 2 * ones[:, None] - self._size
        return DenseGram(gram.T)


@kernel
def _row_sums(bits: Array, x: Array, y: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        even = odd = splat(0)
        for k in range(0, bits.shape[1], 2):
            even += keep(bits[row, k], load(x, k * LANES))
            odd += keep(bits[row, k + 1], load(x, (k + 1) * LANES))
        y[row] = total(even + odd)


@kernel
def _column_sums(bits: Array, y: Array, x: Array, start: int, stop: int) -> None:
    for row in range(len(bits)):
        reading = spread(y, row)
        for k in range(start, stop):
            store(x, k * LANES, load(x, k * LANES) + keep(bits[row, k], reading))


@kernel
def _overlaps(words: Array, gram: Array, start: int, stop: int) -> None:
    """The upper triangle of BBᵀ. Each long row is paired with a short one, to even out the work."""
    count, batch = len(words), 16
    for first in range(start, stop, batch):
        last = min(first + batch, stop)
        for low, high in ((first, last), (count - last, count - first)):
            for j in range(low, count):
                for i in range(low, min(high, j + 1)):
                    shared = np.uint64(0)
                    for k in range(words.shape[1]):
                        shared += count_ones(words[i, k] & words[j, k])
                    gram[i, j] = shared
