"""Hadamard patterns as micromirrors show them: 0/1, alone or each with its complement."""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.gram import reciprocal


class Mirrors:
    """The sparse map L from orthonormal Hadamard coefficients to 0/1 readings.

    In a block of n pixels, the pattern (1 ± h)/2 reads √n·(c₀ ± cₕ)/2, where c₀ is the block's
    all-ones coefficient. So AAᵀ = LLᵀ, which is simple but for three directions in each block:
    the sum of all readings, and the readings of the all-ones row and of its complement.
    """

    def __init__(self, sizes: Array, shown: Array, split: bool) -> None:
        import scipy.sparse

        means = np.cumsum(sizes) - sizes
        self.rows = np.concatenate([shown, np.setdiff1d(means, shown)])
        """The coefficients that L reads: those shown, then any all-ones row that is not."""
        self._signs = np.array([1, -1] if split else [1])
        own = np.repeat(np.arange(len(shown)), len(self._signs))
        block = np.searchsorted(means, shown[own], side="right") - 1
        mean = np.array([np.flatnonzero(self.rows == row)[0] for row in means])[block]
        half, sign = np.sqrt(sizes[block]) / 2, np.tile(self._signs, len(shown))
        readings = np.arange(len(own))
        entries = np.concatenate([half * sign, half])
        self._map = scipy.sparse.csr_array(
            (entries, (np.tile(readings, 2), np.concatenate([own, mean]))),
            shape=(len(own), len(self.rows)),
        )
        self._eigenvalue = half**2 * len(self._signs)

        # Readings fall into these groups; LLᵀ maps vectors that are constant on them to others.
        _, group, counts = np.unique(
            3 * block + 1 + sign * (own == mean), return_inverse=True, return_counts=True
        )
        self._special = scipy.sparse.csr_array((counts[group] ** -0.5, (readings, group)))
        mapped = self._map.T @ self._special
        values, self._vectors = np.linalg.eigh((mapped.T @ mapped).toarray())
        self._values = np.where(values > 1e-13 * values[-1], values, 0)

    def forward(self, coefficients: Array) -> Array:
        return np.asarray(self._map @ coefficients, np.float32)

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self._map.T @ y, np.float32)

    def solve_gram(self, r: Array, rho: float) -> Array:
        """(LLᵀ + ρI)⁻¹r."""
        special = self._special.T @ r
        rest = r - self._special @ special
        z = self._special @ (
            self._vectors @ (special @ self._vectors * reciprocal(self._values + rho))
        )
        if len(self._signs) == 2:
            # What is left of the pairs' sums lies in the null space of LLᵀ.
            sums = np.repeat(rest.reshape(-1, 2).mean(axis=1), 2)
            rest -= sums
            z += sums / rho if rho else 0
        return np.asarray(z + rest / (self._eigenvalue + rho), np.float32)
