"""A camera that codes rows and columns apart, such as FlatCam.

Y = L X Rᵀ, which is the Kronecker product L ⊗ R applied to the scene row by row.

With LLᵀ = U·diag(a)·Uᵀ and RRᵀ = V·diag(b)·Vᵀ, the Gram matrix has the eigenvalues aᵢbⱼ, so
(AAᵀ + ρI)⁻¹Y = U [UᵀYV / (abᵀ + ρ)] Vᵀ.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from csimaging.core.arrays import (
    Array,
    Shape,
    checked_shape,
    describe,
    finite_array,
    measurement_count,
    shaped,
)
from csimaging.core.blas import threads_for
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.gram import reciprocal
from csimaging.core.operator import Operator
from csimaging.core.stream import Stream

_ROUNDING = 1e-13
"""An eigenvalue below this share of the greatest is lost in single precision."""


class Separable(Operator):
    """One matrix mixes the scene's rows, and another its columns: Y = L X Rᵀ.

    Args:
        left: L, with a row for each row of the sensor and a column for each row of the scene.
        right: R, the same for their columns. Without the two, they are ±1, drawn from `seed`.
        shape: The scene's shape. Every colour or band of a last axis is coded alike.
        ratio: Readings for each pixel, if the matrices are drawn.
        seed: Chooses the matrices that are drawn.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> cs.operator("separable", left=np.tri(40, 64), right=np.tri(30, 48))
        <Separable (64, 48) → (40, 30)>
    """

    yields_its_name = True

    def __init__(
        self,
        left: Array | None = None,
        right: Array | None = None,
        shape: Shape | None = None,
        ratio: float = 0.1,
        seed: int = 0,
    ) -> None:
        shape = None if shape is None else checked_shape(shape, (2, 3))
        if left is None and right is None and shape:
            count = measurement_count(shape[0] * shape[1], ratio)
            rows = max(round(shape[0] * math.sqrt(ratio)), 1)
            columns = min(max(round(count / rows), 1), shape[1])
            left, right = _drawn(rows, shape[0], seed, 0), _drawn(columns, shape[1], seed, 1)
        if left is None or right is None:
            raise InputError(
                "A separable camera needs both its matrices. Store them beside the readings as "
                "left and right, or give separable:left=FILE,right=FILE."
            )
        self._left, self._right = _checked(left, "left"), _checked(right, "right")
        sensor, scene = zip(self._left.shape, self._right.shape, strict=True)
        if shape and shape[:2] != scene:
            raise InputError(
                f"The matrices have {scene[0]} and {scene[1]} columns, so the scene is "
                f"{describe(scene)}, not {describe(shape)}. Check the shape, or transpose them."
            )
        self.input_shape = shape or scene
        self.output_shape = (*sensor, *self.input_shape[2:])

    def forward(self, x: Array) -> Array:
        return _between(self._left, shaped(x, self.input_shape, "scene"), self._right)

    def adjoint(self, y: Array) -> Array:
        return _between(self._left.T, shaped(y, self.output_shape, "measurements"), self._right.T)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        U, V, values = self._spectrum
        r = shaped(r, self.output_shape, "residual", np.float64)
        gains = reciprocal(np.maximum(values + rho, _ROUNDING * values.max()) if rho else values)
        return _between(U, (gains.T * _between(U.T, r, V.T).T).T, V).astype(np.float32)

    def norm(self) -> float:
        return math.sqrt(self._spectrum[2].max())

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """A capture with three colours shows a scene in colour."""
        left, right = (np.shape(clues.options.get(name, ())) for name in ("left", "right"))
        if len(left) == len(right) == 2 and clues.sensor == (left[0], right[0], 3):
            return {"shape": (left[1], right[1], 3)}
        return {}

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        """U, V, and the eigenvalues of AAᵀ, with zero for those that are lost in rounding."""
        wide = (it.astype(np.float64) for it in (self._left, self._right))
        (a, U), (b, V) = (np.linalg.eigh(it @ it.T) for it in wide)
        values = np.outer(a, b)
        return U, V, np.where(values > _ROUNDING * values.max(), values, 0)


def _between(left: Array, x: Array, right: Array) -> Array:
    """L·X·Rᵀ, for each channel of X."""
    with threads_for(len(left) * x.shape[0] * x.shape[1]):
        if x.ndim == 2:
            return np.asarray(left @ x @ right.T)
        channels = np.ascontiguousarray(np.moveaxis(x, 2, 0))
        return np.ascontiguousarray(np.moveaxis(left @ channels @ right.T, 0, 2))


def _checked(matrix: Array, name: str) -> Array:
    matrix = finite_array(matrix, f"{name} matrix")
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"The {name} matrix must have rows and columns, not {matrix.shape}.")
    return matrix


def _drawn(rows: int, columns: int, seed: int, part: int) -> Array:
    """Stored captures depend on these entries, so they may not change."""
    bits = Stream(seed, "separable", part).bits(rows * columns).reshape(rows, columns)
    return np.asarray((2.0 * bits - 1) / math.sqrt(columns))
