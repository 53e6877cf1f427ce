"""A fine mask in front of a coarser sensor."""

import math
from typing import Any

import numpy as np

from csimaging.core.arrays import (
    Array,
    Shape,
    checked_shape,
    finite_array,
    measurement_count,
    shaped,
)
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.gram import reciprocal
from csimaging.core.operator import Operator
from csimaging.core.stream import Stream


class CodedAperture(Operator):
    """A still seen through a fine mask, each sensor pixel summing one cell of the scene.

    Cells do not overlap, so AAᵀ is diagonal.

    Args:
        shape: The scene's shape. The default is the mask's.
        ratio: The readings for each pixel. Cells hold whole pixels, so it is met only roughly.
        seed: Fixes the mask that is drawn.
        mask: As large as the scene. Without one, a 0/1 mask is drawn, open in every cell.
        cell: In place of `ratio`, the rows and columns that one sensor pixel sums.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("coded-aperture", shape=(64, 64), cell=(2, 2))
        <CodedAperture (64, 64) → (32, 32)>
    """

    def __init__(
        self,
        shape: Shape | None = None,
        ratio: float = 0.1,
        seed: int = 0,
        mask: Array | None = None,
        cell: tuple[int, int] | None = None,
    ) -> None:
        if shape is None:
            if mask is None:
                raise InputError("The operator coded-aperture needs a shape or a mask.")
            shape = np.shape(mask)
        self.input_shape = checked_shape(shape, [2, 3])
        height, width = self.input_shape[:2]
        sides = _nearest_cell(height, width, ratio) if cell is None else checked_shape(cell, [2])
        down, across = sides
        self._cell = down, across
        self._rows, self._columns = np.arange(height) // down, np.arange(width) // across
        self.output_shape = (-(-height // down), -(-width // across), *self.input_shape[2:])
        self._mask = self._random_mask(seed) if mask is None else self._given_mask(mask)
        self._gram = self._bin(self._mask**2)

    def forward(self, x: Array) -> Array:
        return self._bin(shaped(x, self.input_shape, "scene") * self._mask)

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self._unbin(shaped(y, self.output_shape, "measurements")) * self._mask)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        return np.asarray(shaped(r, self.output_shape, "residual") * reciprocal(self._gram + rho))

    def norm(self) -> float:
        return float(np.sqrt(self._gram.max()))

    def first_guess(self, y: Array) -> Array:
        """Each cell filled with its mean."""
        return self._unbin(y * reciprocal(self._bin(self._mask)))

    def window(self, rows: slice, columns: slice) -> tuple[Operator, tuple[slice, ...]]:
        down, across = self.window_step()
        index = (
            slice(rows.start // down, -(-rows.stop // down)),
            slice(columns.start // across, -(-columns.stop // across)),
        )
        return CodedAperture(mask=self._mask[rows, columns], cell=(down, across)), index

    def window_step(self) -> tuple[int, int]:
        return self._cell

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """A 2-D mask finer than the sensor, or a mask as large as the still to simulate."""
        if "mask" not in clues.arrays:
            return False
        mask, sensor = clues.options["mask"], clues.sensor[:2]
        if clues.readings:
            return mask.ndim == len(sensor) == 2 and all(np.less(sensor, mask.shape))
        return clues.kind in ("grey", "colour") and mask.shape in (clues.scene, clues.scene[:2])

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """The cell that takes the scene down to the sensor."""
        scene = clues.options.get("shape") or np.shape(clues.options.get("mask", 0))
        sensor = clues.readings[:2]
        if "ratio" in clues.options or min(len(scene), len(sensor)) < 2 or 1 in sensor:
            return {}
        return {"cell": (-(-scene[0] // sensor[0]), -(-scene[1] // sensor[1]))}

    def _bin(self, x: Array) -> Array:
        for axis, side in enumerate(self._cell):
            x = np.add.reduceat(x, np.arange(0, x.shape[axis], side), axis)
        return x

    def _unbin(self, y: Array) -> Array:
        return y.take(self._columns, axis=1).take(self._rows, axis=0)

    def _random_mask(self, seed: int) -> Array:
        bits = Stream(seed, "coded aperture").bits(math.prod(self.input_shape))
        mask = bits.reshape(self.input_shape).astype(np.float32)
        mask[:: self._cell[0], :: self._cell[1]] += self._bin(mask) == 0
        return mask

    def _given_mask(self, mask: Array) -> Array:
        mask = finite_array(mask, "mask")
        if mask.shape not in (self.input_shape, self.input_shape[:2]):
            raise InputError(f"The mask is {mask.shape} but the scene is {self.input_shape}.")
        if mask.ndim < len(self.input_shape):
            mask = np.repeat(mask[..., None], self.input_shape[2], axis=2)
        return mask


def _nearest_cell(height: int, width: int, ratio: float) -> Shape:
    """The cell that comes closest to `ratio` among those at most twice as long as broad."""
    wanted = measurement_count(height * width, ratio)
    side = min(math.sqrt(height * width / wanted), max(height, width))
    near = np.unique(
        np.geomspace(max(side / 1.5, 1), 1.5 * side + 1, 64).round().astype(int)
    ).tolist()
    cells = [(a, b) for a in near for b in near if max(a, b) <= 2 * min(a, b)]

    def miss(cell: tuple[int, int]) -> tuple[int, int]:
        return abs(-(-height // cell[0]) * -(-width // cell[1]) - wanted), abs(cell[0] - cell[1])

    return min(cells, key=miss)
