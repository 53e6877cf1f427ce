"""The paper's iteration for many sparse signals at once, under one matrix.

The experiments make thousands of runs that are each too small to keep a processor busy. Here the
runs take their steps together, a row for each:

    w ← θ + α B(y − Aθ),   with B = Aᵀ(AAᵀ)⁻¹ for GAP, and B = Aᵀ for AIT
    θ ← w ⊙ max(1 − λ/|w|, 0),   with λ the (m* + 1)-th largest of |w|

The steps are those of the solvers `gap` and `ait` with a `sparsity`.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from csimaging.core.arrays import Array


class Lockstep:
    """One solver, "gap" or "ait", on one `matrix`."""

    def __init__(self, solver: str, matrix: Array) -> None:
        self._solver, self._matrix = solver, matrix

    def back_projected(self, y: Array) -> Array:
        """By, for each row of readings."""
        return np.asarray(y @ self._back)

    def step(self, theta: Array, back: Array, steps: Array, kept: Array) -> tuple[Array, Array]:
        """The next w and θ, from θ and the `back_projected` readings, for each row's α and m*."""
        places = np.flatnonzero(theta)
        starts = np.searchsorted(places, np.arange(0, theta.size + 1, theta.shape[1]))
        nonzeros = sparse.csr_array(
            (theta.take(places), places % theta.shape[1], starts), theta.shape
        )
        w = theta + steps[:, None] * (back - nonzeros @ self._round_trip)
        thresholds = np.sort(np.abs(w))[np.arange(len(w)), -1 - kept, None]
        return w, w - w.clip(-thresholds, thresholds)

    @cached_property
    def _back(self) -> Array:
        """Bᵀ."""
        A = self._matrix
        return np.linalg.solve(A @ A.T, A) if self._solver == "gap" else A

    @cached_property
    def _round_trip(self) -> Array:
        """BA, which is symmetric."""
        return np.asarray(self._matrix.T @ self._back)
