"""Solving with AAᵀ where it is an explicit matrix, or a diagonal."""

from functools import cached_property

import numpy as np
import scipy.linalg

from csimaging.core.arrays import Array

_SMALL = 1200
"""Up to this size, one eigendecomposition is cheaper than a Cholesky factor for each ρ."""


class DenseGram:
    """(G + ρI)⁻¹ for a symmetric G, of which only the lower triangle is read.

    Directions in which G is zero to rounding are dropped, so at ρ = 0 this is the pseudo-inverse.
    """

    def __init__(self, gram: Array) -> None:
        self._gram = gram
        self._factor: tuple[float, Array] | None = None
        self._by_spectrum = len(gram) <= _SMALL

    @classmethod
    def of(cls, matrix: Array) -> "DenseGram":
        """The solver for G = AAᵀ."""
        if len(matrix) <= _SMALL and matrix.size <= 2**24:
            matrix = matrix.astype(np.float64, copy=False)
        return cls((matrix @ matrix.T).T)

    def solve(self, r: Array, rho: float) -> Array:
        """Solve for a vector, or for each row of a matrix."""
        factor = None if self._by_spectrum else self._cholesky(rho)
        if factor is None:
            values, vectors = self._spectrum
            z: Array = (r.astype(vectors.dtype) @ vectors * reciprocal(values + rho)) @ vectors.T
        elif r.ndim == 1:  # Four times as quick as LAPACK's routine for many right-hand sides.
            substitute = scipy.linalg.get_blas_funcs("trsv", [factor])
            z = substitute(factor, substitute(factor, r, lower=1), lower=1, trans=1)
        else:
            z = scipy.linalg.cho_solve(
                (factor, True), r.T.astype(factor.dtype), check_finite=False
            ).T
        return z.astype(r.dtype, copy=False)

    def _cholesky(self, rho: float) -> Array | None:
        """The factor of G + ρI, kept until ρ changes. None if G proves singular."""
        if (kept := self._factor) is not None and kept[0] == rho:
            return kept[1]
        kept = self._factor = None
        shifted = self._gram.copy(order="F")
        np.fill_diagonal(shifted, shifted.diagonal() + rho)
        floor = 1000 * np.finfo(shifted.dtype).eps * shifted.diagonal()
        factorise = scipy.linalg.get_lapack_funcs("potrf", [shifted])
        factor, failed = factorise(shifted, lower=1, overwrite_a=1, clean=0)
        if failed or (factor.diagonal() ** 2 <= floor).any():
            self._by_spectrum = True
            return None
        self._factor = rho, factor
        return np.asarray(factor)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, vectors = scipy.linalg.eigh(self._gram, driver="evd", check_finite=False)
        rounding = 2e-6 if values.dtype == np.float32 else 1e-13
        return np.where(values > rounding * values[-1], values, 0), vectors


def reciprocal(values: Array) -> Array:
    """1/values, and zero where they are zero."""
    inverse: Array = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    return inverse
