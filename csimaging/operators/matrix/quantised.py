"""A large dense matrix in the default iteration, without forming AAᵀ.

Write A = C + m1ᵀ, where m holds the mean of each row. Then AAᵀ = CCᵀ + N·mmᵀ, and for random
patterns CCᵀ is close to its diagonal D. A few steps of Chebyshev's iteration, preconditioned with
D + N·mmᵀ, then solve with AAᵀ well enough. They use a copy of C that is rounded to bytes.
"""

import math
from collections import deque
from functools import cached_property
from typing import Literal

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.gram import reciprocal
from csimaging.core.operator import Operator
from csimaging.core.simd import LANES, aligned_zeros, whole_vectors
from csimaging.core.stream import Stream
from csimaging.core.threads import in_strips
from csimaging.operators.matrix.quantised_kernel import ROWS, add_transposed, multiply, quantise

_SOLVE_ERROR = 0.23
"""The relative error that a solve may leave. The accelerated iteration is stable up to 1/3."""

_COARSEST = 0.03
"""The largest relative error of rounding that is accepted. Gaussian rows have 1%."""

_ROWS_PER_STEP = 500
"""One more step in every solve of a run costs as much as forming AAᵀ for this many more rows."""

_ANCHOR_REACH = 10
"""How far a scene may be from the last one measured exactly, over the shortest recent move."""

_LANCZOS_STEPS = 12
_LEAST_STRIP = 2**22


class QuantisedMatrix:
    """A dense matrix as its rows' `means` and the rounded C, with what is known of CCᵀ."""

    def __init__(self, matrix: Array) -> None:
        self._count, self.size = matrix.shape
        self.means, units, energies = np.empty((3, self._count), matrix.dtype)
        self._levels = np.zeros((-(-self._count // ROWS) * ROWS, whole_vectors(self.size)), np.int8)
        batch = max(1, 2**17 // self.size)

        def round_rows(start: int, stop: int) -> None:
            for first in range(start, stop, batch):  # A few rows at a time stay in the cache.
                rows = slice(first, min(first + batch, stop))
                self.means[rows] = mean = np.einsum("ij->i", matrix[rows]) / self.size
                reach = np.maximum(matrix[rows].max(1) - mean, mean - matrix[rows].min(1))
                units[rows] = np.where(reach > 0, reach / 127, 1)
                quantise(matrix, self.means, units, self._levels, energies, rows.start, rows.stop)

        in_strips(round_rows, self._count, least=_LEAST_STRIP // self.size)
        self.means, self._units = self.means.astype(float), units.astype(float)
        self.diagonal = energies * self._units**2

    @classmethod
    def if_worthwhile(cls, matrix: Array) -> "QuantisedMatrix | None":
        """None if the rows round badly, or are so ill-conditioned that forming AAᵀ is better."""
        rounded = cls(matrix)
        varied = rounded.diagonal > 0
        if np.count_nonzero(varied) <= _LANCZOS_STEPS:
            return None
        # Rounding to whole units leaves an error with a variance of 1/12.
        errors = rounded.size / 12 * rounded._units[varied] ** 2 / rounded.diagonal[varied]
        if errors.max() > _COARSEST**2:
            return None
        low, high = rounded.spectrum
        return rounded if low > 0 and _steps(low, high) <= len(matrix) / _ROWS_PER_STEP else None

    def stand_in(self, exact: Operator, order: Literal["C", "F"], missing: Array) -> Operator:
        """The `approximation` of the operator that flattens scenes in `order` for this matrix."""
        return _StandIn(exact, self, order, missing)

    def centred(self, x: Array) -> Array:
        """Return Cx."""
        padded, out = aligned_zeros(self._levels.shape[1:]), aligned_zeros(self._levels.shape[:1])
        scale = _normalise(x - x.mean(), padded)
        least = _LEAST_STRIP // (ROWS * self.size)
        in_strips(multiply, len(out) // ROWS, self._levels, padded, out, least=least)
        return np.asarray(scale * self._units * out[: self._count])

    def centred_adjoint(self, y: Array) -> Array:
        """Return Cᵀy."""
        padded, out = aligned_zeros(self._levels.shape[:1]), aligned_zeros(self._levels.shape[1:])
        scale = _normalise(y * self._units, padded)
        least = _LEAST_STRIP // (LANES * self._count)
        in_strips(add_transposed, len(out) // LANES, self._levels, padded, out, least=least)
        x = out[: self.size].astype(float)
        return np.asarray(scale * (x - x.mean()))

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue of D⁻¹CCᵀ, by Lanczos iteration."""
        varied = self.diagonal > 0
        scale = varied / np.sqrt(np.where(varied, self.diagonal, 1))
        vector = varied * Stream(0, "lanczos").normal(self._count).astype(float)
        vector, previous = vector / length(vector), 0 * vector
        diagonal, beside = [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            mapped = scale * self.centred(self.centred_adjoint(scale * vector))
            diagonal.append(vector @ mapped)
            mapped -= diagonal[-1] * vector + beside[-1] * previous
            beside.append(length(mapped))
            if beside[-1] < _COARSEST:
                break
            vector, previous = mapped / beside[-1], vector
        values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        # Lanczos approaches from within, and only eigenvalues above the range do harm.
        return min(values[0], 1.0), 1.03 * max(values[-1], 1.0)


class _StandIn(Operator):
    """The rounded matrix as an operator. It keeps state between calls, so serves one run only."""

    def __init__(
        self, exact: Operator, rounded: QuantisedMatrix, order: Literal["C", "F"], missing: Array
    ) -> None:
        self.input_shape, self.output_shape = exact.input_shape, exact.output_shape
        self.dtype = exact.dtype
        self._exact, self._rounded, self._order = exact, rounded, order
        self._kept = np.ones(self.output_shape, bool)
        self._kept[missing] = False
        self._anchor = self._latest = np.zeros(self.input_shape, self.dtype)
        self._anchor_readings = np.zeros(self.output_shape, self.dtype)
        self._moves = deque([0.0], maxlen=3)

    def forward(self, x: Array) -> Array:
        """The exact readings of an earlier scene, the anchor, plus rounded ones of the change.

        The anchor is renewed once it is far away compared with the iteration's latest moves. So
        the error of rounding shrinks with those moves, and does not limit the result.
        """
        x = np.array(x, self.dtype)
        if move := length(x - self._latest):
            self._moves.append(move)
        self._latest, change = x, (x - self._anchor).ravel(self._order)
        if length(change) > _ANCHOR_REACH * min(self._moves):
            self._anchor, self._anchor_readings = x, self._exact.forward(x)
            return self._anchor_readings.copy()
        moved = self._rounded.centred(change) + self._rounded.means * change.sum(dtype=float)
        return np.asarray(self._anchor_readings + moved, self.dtype)

    def adjoint(self, y: Array) -> Array:
        x = self._rounded.centred_adjoint(y) + self._rounded.means @ y
        return np.ascontiguousarray(x.reshape(self.input_shape, order=self._order), self.dtype)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        rounded, (low, high) = self._rounded, self._rounded.spectrum
        mean = math.sqrt(rounded.size) * rounded.means
        # A row that is all mean, such as the pattern that is wholly lit, has no diagonal.
        inverse = self._kept * reciprocal(np.maximum(rounded.diagonal + rho, 1e-10 * mean**2))
        lean = inverse * mean

        def precondition(v: Array) -> Array:
            """(D + ρI + N·mmᵀ)⁻¹v, by the Sherman-Morrison formula."""
            return np.asarray(inverse * v - lean * (lean @ v) / (1 + lean @ mean))

        centre, radius = (high + low) / 2, (high - low) / 2
        residual, pace = r.astype(float), radius / centre
        z = step = precondition(residual) / centre
        for _ in range(_steps(low, high) - 1):
            residual -= rounded.centred(rounded.centred_adjoint(step))
            residual -= rho * step + mean * (mean @ step)
            before, pace = pace, 1 / (2 * centre / radius - pace)
            step = pace * (before * step + 2 / radius * precondition(residual))
            z = z + step
        return np.asarray(z, self.dtype)


def _steps(low: float, high: float) -> int:
    """How many Chebyshev steps reach `_SOLVE_ERROR` for eigenvalues in this range."""
    return math.ceil(math.acosh(1 / _SOLVE_ERROR) / math.acosh((high + low) / (high - low)))


def _normalise(values: Array, out: Array) -> float:
    """Copy `values` into `out` at a scale that single precision holds, and return that scale."""
    scale = float(np.abs(values).max()) or 1.0
    out[: len(values)] = values / scale
    return scale
