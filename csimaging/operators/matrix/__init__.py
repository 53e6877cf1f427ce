"""The user's own matrix."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy

from csimaging.core.arrays import (
    Array,
    Shape,
    checked_shape,
    describe,
    finite_array,
    require_memory,
    shaped,
)
from csimaging.core.blas import threads_for_vector
from csimaging.core.clues import Clues, stopped_early
from csimaging.core.errors import InputError
from csimaging.core.gram import DenseGram, Gram, gram_of, reciprocal
from csimaging.core.operator import Operator

if TYPE_CHECKING:
    from csimaging.operators.matrix.quantised import QuantisedMatrix

_LARGEST_SPARSE_GRAM = 3000
"""With more rows than this, a sparse matrix solves with AAᵀ by conjugate gradients."""
_LARGEST_DENSE_GRAM = 2000
"""With more rows than this, the default iteration avoids forming AAᵀ where it can."""


class Matrix(Operator):
    """A dense or sparse M×N matrix, of any rank, applied to the scene flattened row by row.

    Args:
        matrix: A row for each reading. A float64 matrix computes in float64, any other in float32.
            A complex one gives 2×M readings: the real parts, and the imaginary ones.
        shape: The scene's shape. The default is a signal of N values.
        column_major: Flatten the scene column by column instead, as MATLAB does.

    Example:
        camera = cs.operator("matrix", matrix=patterns.reshape(400, -1), shape=(32, 32))
    """

    def __init__(self, matrix: Any, shape: Shape | None = None, column_major: bool = False) -> None:
        self._order: Literal["C", "F"] = "F" if column_major else "C"
        self._sparse = not isinstance(matrix, np.ndarray) and scipy.sparse.issparse(matrix)
        matrix = scipy.sparse.csr_array(matrix) if self._sparse else np.asarray(matrix)
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise InputError(f"The matrix must be M×N, a row for each reading, not {matrix.shape}.")
        self.output_shape = matrix.shape[:1]
        if matrix.dtype.kind == "c":
            self.complex_axis, self.output_shape = 0, (2, matrix.shape[0])
            matrix = (scipy.sparse if self._sparse else np).vstack([matrix.real, matrix.imag])
        self.dtype = np.float64 if matrix.dtype == np.float64 else np.float32
        entries = finite_array(matrix.data if self._sparse else matrix, "matrix", self.dtype)
        self._matrix: Any = matrix.astype(self.dtype) if self._sparse else entries
        count, size = matrix.shape
        self.input_shape = (size,) if shape is None else checked_shape(shape)
        if (pixels := math.prod(self.input_shape)) != size:
            remedy = "Transpose the matrix." if pixels == count else "Correct the shape."
            raise InputError(
                f"The matrix has {size} columns, but the shape {self.input_shape} has {pixels} "
                f"pixels. {remedy}"
            )
        self._iterates = self._sparse and count > _LARGEST_SPARSE_GRAM and self._diagonal is None
        if self.solves_iteratively is None:
            self.solves_iteratively = self._iterates

    def forward(self, x: Array) -> Array:
        x = shaped(x, self.input_shape, "scene", self.dtype)
        with threads_for_vector(self._matrix.size):
            return np.reshape(self._matrix @ x.ravel(self._order), self.output_shape)

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements", self.dtype)
        with threads_for_vector(self._matrix.size):
            x = self._matrix.T @ y.ravel()
        return np.ascontiguousarray(x.reshape(self.input_shape, order=self._order))

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        r = shaped(r, self.output_shape, "residual", self.dtype)
        if self._diagonal is not None:
            return np.asarray(r * reciprocal(self._diagonal + rho).reshape(r.shape))
        if self._iterates:
            return super().solve_gram(r, rho)
        return self._gram.solve(r.ravel(), rho).reshape(r.shape)

    def subset_solver(self, rows: Array) -> Callable[[Array, float], Array] | None:
        is_factored = self._diagonal is None and not self._iterates
        return self._gram.of_rows(rows).solve if is_factored else None

    def approximation(self, missing: Array) -> Operator | None:
        """A large dense matrix of well-conditioned patterns is applied at one byte an entry."""
        rounded = self._quantised
        return None if rounded is None else rounded.stand_in(self, self._order, missing)

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """A matrix with a column for each pixel of the scene, as far as that is known."""
        if "matrix" not in clues.arrays:
            return False
        sides = clues.options["matrix"].shape
        if len(sides) != 2:
            return True  # The constructor says what is wrong with it.
        if not clues.readings:
            return not clues.scene or math.prod(clues.scene) == sides[1]
        if "shape" in clues.options:
            return math.prod(clues.options["shape"]) in sides
        return len(clues.sensor) < 2 or len(clues.readings) == 2

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """The patterns that were shown, and a square scene if the columns allow one."""
        matrix = clues.options.get("matrix")
        if matrix is None or matrix.ndim != 2 or not clues.readings:
            return {}
        inferred = {"matrix": _shown(matrix, clues)}
        if "shape" in clues.options:
            return inferred
        columns = matrix.shape[1]
        if len(clues.scene) in (2, 3) and math.prod(clues.scene) == columns:
            return inferred | {"shape": clues.scene}
        side = math.isqrt(columns)
        shape = (side, side) if side**2 == columns else (columns,)
        order = "column by column" if clues.options.get("column_major") else "row by row"
        what = f"{describe(shape)}, {order}" if shape[1:] else f"a signal of {columns} values"
        clues.notes.append(f"Took the scene to be {what}. If it is not, give --shape.")
        return inferred | {"shape": shape}

    @cached_property
    def _diagonal(self) -> Array | None:
        """The diagonal of AAᵀ if that is all of it, because no two rows share a pixel."""
        if self._sparse and np.bincount(self._matrix.indices, minlength=1).max() <= 1:
            return np.asarray(self._matrix.multiply(self._matrix).sum(axis=1))
        return None

    @cached_property
    def _quantised(self) -> "QuantisedMatrix | None":
        count, size = self._matrix.shape
        # A subclass may measure with more than its matrix.
        plain = type(self).forward is Matrix.forward and len(self.output_shape) == 1
        if self._sparse or not plain or not _LARGEST_DENSE_GRAM < count < size:
            return None
        from csimaging.operators.matrix.quantised import QuantisedMatrix

        return QuantisedMatrix.if_worthwhile(self._matrix)

    @cached_property
    def _gram(self) -> Gram:
        if self._sparse:
            wide = self._matrix.astype(np.float64)
            return DenseGram((wide @ wide.T).toarray())
        size = 2 * self._matrix.itemsize * min(self._matrix.shape) ** 2
        require_memory(size, "Factoring AAᵀ", "Use the solver ait or fista, which need no factor.")
        return gram_of(self._matrix)


def _shown(matrix: Any, clues: Clues) -> Any:
    """A row for each reading: with the complements of pairs, and without those never reached."""
    rows, sensor = matrix.shape[0], clues.sensor or (1,)
    if clues.paired and 2 * sensor[0] != rows:
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        low, high = matrix.min(), matrix.max()
        positive = matrix if low >= 0 else matrix.clip(0)
        negative = high - matrix if low >= 0 else positive - matrix
        matrix = np.stack([positive, negative], axis=1).reshape(2 * rows, -1)
        clues.notes.append("Took each pattern to be followed by its complement.")
    count = math.prod(sensor)
    if (len(sensor) > 1 and not clues.paired) or count >= matrix.shape[0]:
        return matrix
    clues.warnings.append(stopped_early(count, matrix.shape[0]))
    return (matrix.tocsr() if hasattr(matrix, "tocsr") else matrix)[:count]
