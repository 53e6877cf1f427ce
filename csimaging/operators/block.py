"""The block camera: one small matrix for every block of the scene."""

import math
from typing import Any

import numpy as np

from csimaging.core.arrays import (
    Array,
    Shape,
    checked_shape,
    describe,
    finite_array,
    measurement_count,
    require_memory,
    shaped,
)
from csimaging.core.blas import threads_for
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.gram import Gram, gram_of
from csimaging.core.operator import Operator
from csimaging.operators.gaussian import gaussian_matrix


class Block(Operator):
    """One m×b² matrix applied to each b×b block of the scene, flattened row by row.

    Measurements are block rows × block columns × m, with colours before the last axis. The scene
    is padded with zeros to whole blocks. The prior sees the whole image, so there are no seams.

    Args:
        shape: The scene's shape, H×W or H×W×3.
        matrix: It has a row for each reading of a block. Without one, a Gaussian one is drawn.
        ratio: The readings for each pixel, in a matrix that is drawn.
        seed: Fixes that matrix.
        size: The side of its blocks.
        column_major: Whether blocks are flattened column by column, as MATLAB does.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("block", shape=(64, 48), size=16, ratio=0.25)
        <Block (64, 48) → (4, 3, 64)>
    """

    def __init__(
        self,
        shape: Shape,
        matrix: Array | None = None,
        ratio: float = 0.1,
        seed: int = 0,
        size: int = 32,
        column_major: bool = False,
    ) -> None:
        if matrix is None:
            pixels = math.prod(checked_shape((size, size)))
            count = measurement_count(pixels, ratio)
            require_memory(16 * count * pixels, "The block matrix", "Use a smaller size.")
            matrix = gaussian_matrix(count, pixels, seed)
        elif hasattr(matrix, "toarray"):
            require_memory(
                16 * math.prod(matrix.shape), "The block matrix", "Use the operator matrix."
            )
            matrix = matrix.toarray()
        self._matrix = finite_array(matrix, "matrix")
        self._side = math.isqrt(self._matrix.shape[-1]) if self._matrix.ndim == 2 else 0
        if not self._matrix.size or not self._side or self._side**2 != self._matrix.shape[1]:
            raise InputError(
                "A block matrix has a row for each reading and a column for each pixel of a "
                f"square block, but this one is {self._matrix.shape}. Is it transposed?"
            )
        if column_major:
            blocks = self._matrix.reshape(-1, self._side, self._side).transpose(0, 2, 1)
            self._matrix = blocks.reshape(self._matrix.shape)
        self._grams: dict[tuple[int, int], Gram] = {}
        self.input_shape = shape = checked_shape(shape, [2, 3])
        counts = (-(-side // self._side) for side in shape[:2])
        self.output_shape: Shape = (*counts, *shape[2:], len(self._matrix))

    def forward(self, x: Array) -> Array:
        x = shaped(x, self.input_shape, "scene")
        (down, across), side = self.output_shape[:2], self._side
        padded = np.zeros((down * side, across * side, *x.shape[2:]), np.float32)
        padded[: x.shape[0], : x.shape[1]] = x
        blocks = padded.reshape(down, side, across, side, -1).transpose(0, 2, 4, 1, 3)
        with threads_for(blocks.size * len(self._matrix)):
            y = blocks.reshape(-1, side**2) @ self._matrix.T
        return np.reshape(y, self.output_shape)

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements").reshape(-1, len(self._matrix))
        (down, across), side = self.output_shape[:2], self._side
        with threads_for(len(y) * self._matrix.size):
            blocks = y @ self._matrix
        blocks = blocks.reshape(down, across, -1, side, side).transpose(0, 3, 1, 4, 2)
        padded = blocks.reshape(down * side, across * side, *self.input_shape[2:])
        return np.ascontiguousarray(padded[: self.input_shape[0], : self.input_shape[1]])

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        """Blocks that the scene's edge cuts short have a Gram matrix of their own."""
        r = shaped(r, self.output_shape, "residual")
        z = np.empty_like(r)
        for rows, height in self._extents(0):
            for columns, width in self._extents(1):
                part = r[rows, columns]
                solved = self._gram(height, width).solve(part.reshape(-1, r.shape[-1]), rho)
                z[rows, columns] = solved.reshape(part.shape)
        return z

    def window(self, rows: slice, columns: slice) -> tuple[Operator, tuple[slice, ...]]:
        shape = rows.stop - rows.start, columns.stop - columns.start, *self.input_shape[2:]
        part = Block(shape, self._matrix)
        part._grams = self._grams
        side = self._side
        return part, tuple(slice(s.start // side, -(-s.stop // side)) for s in (rows, columns))

    def window_step(self) -> tuple[int, int]:
        return self._side, self._side

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """A matrix that is too small for the scene, or readings that are laid out by block."""
        if "matrix" not in clues.arrays or clues.options["matrix"].ndim != 2:
            return False
        sides = clues.options["matrix"].shape
        if not clues.readings:
            return bool(clues.scene) and math.prod(clues.scene) != sides[1]
        if "shape" in clues.options:
            return math.prod(clues.options["shape"]) not in sides
        if len(clues.readings) > 2:
            return len(clues.sensor) > 1
        return len(clues.sensor) == 2 and min(sides) in clues.sensor and not clues.paired

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """The scene that the rows and columns of blocks cover."""
        readings, matrix = clues.readings, clues.options.get("matrix")
        if len(readings) < 3 or matrix is None or "shape" in clues.options:
            return {}
        count, side = matrix.shape[0], math.isqrt(matrix.shape[-1])
        colours = (3,) if readings[2:4] == (3, count) else ()
        shape = (readings[0] * side, readings[1] * side, *colours)
        clues.notes.append(
            f"Took the scene to be {describe(shape)}, whole blocks. --shape crops it."
        )
        return {"shape": shape}

    def _extents(self, axis: int) -> list[tuple[slice, int]]:
        """The whole blocks along an axis and the cut one, each with the pixels that it spans."""
        whole, rest = divmod(self.input_shape[axis], self._side)
        extents = [(slice(whole), self._side)] if whole else []
        return [*extents, (slice(whole, None), rest)] if rest else extents

    def _gram(self, height: int, width: int) -> Gram:
        if (height, width) not in self._grams:
            seen = self._matrix.reshape(-1, self._side, self._side)[:, :height, :width]
            self._grams[height, width] = gram_of(seen.reshape(len(seen), -1))
        return self._grams[height, width]
