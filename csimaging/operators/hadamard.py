"""The single-pixel camera."""

import math

import numpy as np

from csimaging.core.arrays import Array, Shape, checked_shape, measurement_count, shaped
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator
from csimaging.core.simd import aligned_zeros
from csimaging.operators._hadamard_orders import Order, design
from csimaging.operators._mirrors import Mirrors
from csimaging.operators._walsh import gather, transform_blocks


class Hadamard(Operator):
    """Hadamard patterns for a single-pixel camera, in O(N log N) with no matrix.

    A = S·H·P lines the pixels up (P), applies an orthonormal Hadamard matrix (H) and keeps some
    rows (S), so AAᵀ = I. Where N is no power of two, H is block diagonal.

    `rows` lists the patterns shown, by their place in `order`, counted from zero; it overrides
    `ratio`, and makes natural the default order. If not `signed`, patterns are 0/1, as mirrors
    show them. With `split`, each 0/1 pattern is followed by its complement, and the measurements
    are M×2.
    """

    def __init__(
        self,
        shape: Shape,
        ratio: float = 0.1,
        seed: int = 0,
        order: Order | None = None,
        rows: Array | None = None,
        signed: bool = True,
        split: bool = False,
    ) -> None:
        self.input_shape = checked_shape(shape)
        size = math.prod(self.input_shape)
        shown = np.arange(measurement_count(size, ratio)) if rows is None else _listed(rows, size)
        order = order or ("permuted" if rows is None else "natural")
        pixels, self._sizes, every_row = design(order, self.input_shape, seed)
        self._rows = every_row[shown]
        self._pixels = pixels.astype(np.uint32)
        self._places = np.empty_like(self._pixels)
        self._places[pixels] = np.arange(size)
        self._mirrors = Mirrors(self._sizes, self._rows, split) if split or not signed else None
        if self._mirrors:
            self._rows = self._mirrors.rows
        blocks = np.searchsorted(np.cumsum(self._sizes), self._rows, side="right")
        self._gains = (self._sizes[blocks] ** -0.5).astype(np.float32)
        self._energy: Array = np.ones(1, np.float32)
        self.output_shape = (len(shown), 2) if split else (len(shown),)

    def forward(self, x: Array) -> Array:
        spectrum = gather(shaped(x, self.input_shape, "scene").ravel(), self._pixels)
        transform_blocks(spectrum, self._sizes)
        y = spectrum[self._rows] * self._gains
        return self._mirrors.forward(y).reshape(self.output_shape) if self._mirrors else y

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements")
        spectrum = aligned_zeros(self._pixels.shape)
        spectrum[self._rows] = (
            self._mirrors.adjoint(y.ravel()) if self._mirrors else y
        ) * self._gains
        transform_blocks(spectrum, self._sizes)
        return gather(spectrum, self._places).reshape(self.input_shape)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        r = shaped(r, self.output_shape, "residual")
        if self._mirrors:
            return self._mirrors.solve_gram(r.ravel(), rho).reshape(r.shape)
        return np.asarray(r / (self._energy + rho))

    def norm(self) -> float:
        return super().norm() if self._mirrors else math.sqrt(self._energy.max())

    def simplified(self, y: Array) -> tuple[Operator, Array]:
        """Subtract each complement from its pattern, which cancels ambient light and drift."""
        if len(self.output_shape) == 1:
            return self, y
        signed = Hadamard.__new__(Hadamard)
        signed.input_shape, signed.output_shape, signed._mirrors = self.input_shape, (len(y),), None
        signed._pixels, signed._places, signed._sizes = self._pixels, self._places, self._sizes
        signed._rows, signed._gains = self._rows[: len(y)], np.full(len(y), 0.5**0.5, np.float32)
        signed._energy = 0.5 / self._gains[: len(y)] ** 2
        return signed, (y[:, 0] - y[:, 1]) * signed._gains


def _listed(rows: Array, size: int) -> Array:
    rows = np.asarray(rows).ravel()
    if rows.dtype.kind not in "iuf" or not rows.size or (rows != np.round(rows)).any():
        raise InputError("The Hadamard rows must be a list of whole numbers.")
    if rows.min() < 0 or rows.max() >= size:
        raise InputError(
            f"The Hadamard rows must lie in 0..{size - 1}, not {rows.min():.0f}..{rows.max():.0f}. "
            "If they count from one, subtract one."
        )
    if len(np.unique(rows)) < len(rows):
        raise InputError("The Hadamard rows repeat. List each once, and average its readings.")
    return rows.astype(np.intp)
