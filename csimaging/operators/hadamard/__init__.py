"""The single-pixel camera."""

import math
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Shape, checked_shape, describe, measurement_count, shaped
from csimaging.core.clues import Clues, stopped_early
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator
from csimaging.operators.hadamard.mirrors import Mirrors
from csimaging.operators.hadamard.orders import Order, design
from csimaging.operators.hadamard.walsh import Basis

_HALF_ROOT = np.float32(0.5**0.5)


class Hadamard(Operator):
    """Hadamard patterns for a single-pixel camera, in O(N log N) with no matrix.

    A = S·H·P lines the pixels up (P), applies an orthonormal Hadamard matrix (H) and keeps some
    rows (S), so AAᵀ = I. Where N is no power of two, H is block diagonal.

    Args:
        shape: The scene's shape.
        ratio: The number of patterns shown, over the number of pixels.
        seed: Fixes the orders that are random.
        order: Which patterns come first. The default is "permuted", or "natural" with `rows`.
        rows: In place of `ratio`, the patterns shown, by their place in `order`, from zero.
        signed: Whether patterns are ±1. If not, they are 0/1, as mirrors show them.
        split: Whether each 0/1 pattern is followed by its complement. The readings are then M×2.
        column_major: Whether pixels are lined up column by column, as MATLAB does.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("hadamard", shape=(32, 32), ratio=0.25, order="walsh", split=True)
        <Hadamard (32, 32) → (256, 2)>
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
        column_major: bool = False,
    ) -> None:
        self.input_shape = checked_shape(shape)
        size = math.prod(self.input_shape)
        shown = np.arange(measurement_count(size, ratio)) if rows is None else _listed(rows, size)
        order = order or ("permuted" if rows is None else "natural")
        if column_major and len(self.input_shape) > 1:
            places = np.arange(size).reshape(self.input_shape).swapaxes(0, 1)
            pixels, sizes, every_row = design(order, places.shape, seed)
            pixels = places.ravel()[pixels].astype(pixels.dtype)
        else:
            pixels, sizes, every_row = design(order, self.input_shape, seed)
        self._basis, rows = Basis(pixels, sizes), every_row[shown].astype(np.intp)
        self._mirrors = Mirrors(sizes, rows, split) if split or not signed else None
        self._rows = self._mirrors.rows if self._mirrors else rows
        blocks = np.searchsorted(np.cumsum(sizes), self._rows, side="right")
        self._gains = (sizes[blocks] ** -0.5).astype(np.float32)
        self.output_shape = (len(shown), 2) if split else (len(shown),)

    def forward(self, x: Array) -> Array:
        y = self._basis.analyze(shaped(x, self.input_shape, "scene"), self._rows) * self._gains
        return self._mirrors.forward(y).reshape(self.output_shape) if self._mirrors else y

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements")
        y = self._mirrors.adjoint(y.ravel()) if self._mirrors else y
        return self._basis.synthesize(y * self._gains, self._rows).reshape(self.input_shape)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        r = shaped(r, self.output_shape, "residual")
        if self._mirrors:
            return self._mirrors.solve_gram(r.ravel(), rho).reshape(r.shape)
        return r / np.float32(1 + rho)

    def norm(self) -> float:
        return super().norm() if self._mirrors else 1.0

    def simplified(self, y: Array) -> tuple[Operator, Array]:
        """Subtract each complement from its pattern, which cancels ambient light and drift."""
        if len(self.output_shape) == 1:
            return self, y
        shown = slice(len(y))
        signed = _Differences(self.input_shape, self._basis, self._rows[shown], self._gains[shown])
        return signed, (y[:, 0] - y[:, 1]) * _HALF_ROOT

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """Readings that come with no array, or a still to simulate."""
        return not clues.arrays and (
            bool(clues.readings) or clues.kind not in ("video", "spectral")
        )

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """Whether the readings are pairs, and how many of the listed rows were reached."""
        options, sensor = clues.options, clues.sensor
        if not clues.readings:
            return {}
        inferred: dict[str, Any] = {"split": True} if clues.paired else {}
        if len(sensor) == 2 and 2 in sensor and "split" not in {*options, *inferred}:
            raise InputError(
                f"The readings are {describe(sensor)}. If they are pairs for a pattern and its "
                "complement, give --operator hadamard:split=true. If they are two snapshots, give "
                "hadamard:split=false. To take one column of a text file, write FILE:NUMBER."
            )
        if not {"order", "rows"} & options.keys():
            clues.notes.append(
                "Took the patterns to be in the default order of csimg patterns. For another, give "
                "--operator hadamard:order=NAME; csimg inspect says which fits."
            )
        each = 2 if {**inferred, **options}.get("split") else 1
        if "rows" in options and sensor[1:] in ((), (each,)):
            rows, count = np.ravel(options["rows"]), -(-math.prod(sensor) // each)
            if count < len(rows):
                clues.warnings.append(stopped_early(count, len(rows)))
                inferred["rows"] = rows[:count]
        return inferred


class _Differences(Operator):
    """Each pattern less its complement, over √2, so that the noise keeps its size."""

    def __init__(self, shape: Shape, basis: Basis, rows: Array, gains: Array) -> None:
        self.input_shape, self.output_shape = shape, (len(rows),)
        self._basis, self._rows, self._energy = basis, rows, 0.5 / gains**2

    def forward(self, x: Array) -> Array:
        return self._basis.analyze(shaped(x, self.input_shape, "scene"), self._rows) * _HALF_ROOT

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements")
        return self._basis.synthesize(y * _HALF_ROOT, self._rows).reshape(self.input_shape)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        return np.asarray(shaped(r, self.output_shape, "residual") / (self._energy + rho))

    def norm(self) -> float:
        return math.sqrt(self._energy.max())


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
