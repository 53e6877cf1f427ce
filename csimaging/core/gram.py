"""Solving with the Gram matrix AAᵀ, from A's entries or from `forward` and `adjoint` alone."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.blas import one_blas_thread, threads_for
from csimaging.core.linalg import preconditioned_cg
from csimaging.core.operator import Operator, row_energy
from csimaging.core.stream import Stream

_SMALL = 1200
"""Up to this size, one eigendecomposition is cheaper than a Cholesky factor for each ρ."""
_TOLERANCE, _MOST_STEPS = 0.01, 25
"""A rough solve will do: each iteration of a solver carries on from the last one's."""
_MOST_APPLICATIONS, _MOST_ENTRIES = 2048, 2**27
"""The limits in time and memory on writing an operator out as a matrix."""


class Gram(ABC):
    """(AAᵀ + ρI)⁻¹ for an explicit matrix A. At ρ = 0 it is the pseudo-inverse."""

    @abstractmethod
    def solve(self, r: Array, rho: float) -> Array:
        """Solve for a vector, or for each row of a matrix."""

    @abstractmethod
    def of_rows(self, rows: Array) -> "Gram":
        """The same for these rows of A, given in rising order."""


def gram_of(matrix: Array) -> Gram:
    """The Gram solver of a dense matrix, in a precision that its conditioning allows."""
    count, size = matrix.shape
    if count > max(1.5 * size, _SMALL):
        return _TallGram(matrix)
    if matrix.dtype == np.float32 and (count > _SMALL or matrix.size > 2**24):
        with threads_for(count * matrix.size):
            gram = matrix @ matrix.T
        # Single precision would lose the small eigenvalues of rows that are alike or unequal.
        diagonal = gram.diagonal()
        alike = count * inner(gram, gram) > 1.75 * float(diagonal.sum(dtype=np.float64)) ** 2
        if not alike and diagonal.min() > 0.1 * diagonal.max():
            return DenseGram(gram.T)
    return DenseGram(_double_product(matrix).T)


class DenseGram(Gram):
    """Holds G = AAᵀ, of which only the lower triangle is read."""

    def __init__(self, gram: Array) -> None:
        self._gram = gram
        self._factor: tuple[float, Array] | None = None
        self._by_spectrum = len(gram) <= _SMALL

    def solve(self, r: Array, rho: float) -> Array:
        import scipy.linalg

        factor = None if self._by_spectrum else self._cholesky(rho)
        if factor is None:
            values, vectors = self._spectrum
            # An eigenvalue that was lost in rounding must not be taken for less than it may be.
            shifted = np.maximum(values + rho, _rounding(values)) if rho else values
            z: Array = (r.astype(vectors.dtype) @ vectors * reciprocal(shifted)) @ vectors.T
        elif r.ndim == 1:  # Four times as quick as LAPACK's routine for many right-hand sides.
            substitute = scipy.linalg.get_blas_funcs("trsv", [factor])
            z = substitute(factor, substitute(factor, r, lower=1), lower=1, trans=1)
        else:
            z = scipy.linalg.cho_solve(
                (factor, True), r.T.astype(factor.dtype), check_finite=False
            ).T
        return z.astype(r.dtype, copy=False)

    def of_rows(self, rows: Array) -> Gram:
        return DenseGram(self._gram.T[np.ix_(rows, rows)].T)

    def _cholesky(self, rho: float) -> Array | None:
        """The factor of G + ρI, kept until ρ changes. None if G proves singular."""
        import scipy.linalg

        if (kept := self._factor) is not None and kept[0] == rho:
            return kept[1]
        kept = self._factor = None
        shifted = self._gram.copy(order="F")
        np.fill_diagonal(shifted, shifted.diagonal() + rho)
        floor = 1000 * np.finfo(shifted.dtype).eps * shifted.diagonal()
        factorise = scipy.linalg.get_lapack_funcs("potrf", [shifted])
        with one_blas_thread(), threads_for(len(shifted) ** 3 // 6):
            factor, failed = factorise(shifted, lower=1, overwrite_a=1, clean=0)
        if failed or (factor.diagonal() ** 2 <= floor).any():
            self._by_spectrum = True
            return None
        self._factor = rho, factor
        return np.asarray(factor)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return _spectrum(self._gram)


class _TallGram(Gram):
    """For more readings than pixels, where AᵀA is the smaller matrix to decompose."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def solve(self, r: Array, rho: float) -> Array:
        values, vectors = self._range
        within = r.astype(np.float64) @ vectors
        z = within / (values + rho) @ vectors.T
        if rho:
            # Projected out twice, as a small ρ magnifies whatever rounding leaves within the range.
            outside = r - within @ vectors.T
            z += (outside - outside @ vectors @ vectors.T) / max(rho, _rounding(values))
        return np.asarray(z, r.dtype)

    def of_rows(self, rows: Array) -> Gram:
        return gram_of(self._matrix[rows])

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        """The eigenvalues of AAᵀ that are not zero, and their eigenvectors."""
        values, vectors = _spectrum(_double_product(self._matrix.T))
        values, vectors = values[values > 0], vectors[:, values > 0]
        return values, self._matrix @ (vectors / np.sqrt(values))


class MatrixFreeGram:
    """(AAᵀ + ρI)⁻¹ from `forward` and `adjoint` alone.

    Conjugate gradients settle a well-conditioned system in a few steps. Where a trial shows that
    they do not, a small operator is written out as a matrix and solved exactly, and a large one
    has its rows brought to one length.
    """

    __slots__ = ("_A", "__dict__")

    def __init__(self, operator: Operator) -> None:
        self._A = operator
        # The cached properties are costly, so they are kept with the operator for the next stage.
        self.__dict__ = vars(operator).setdefault("_matrix_free_gram", {})

    @property
    def exact(self) -> bool:
        return self._dense is not None

    def solve(self, r: Array, rho: float, guess: Array | None = None) -> Array:
        """Solve, roughly unless `exact`. A `guess` from a similar system is improved on."""
        if self._dense is not None:
            return self._dense.solve(r.ravel(), rho).reshape(r.shape)
        return self._iterate(r, rho, guess, self._diagonal)[0]

    @cached_property
    def plain_steps_suffice(self) -> bool:
        """Whether gradient steps of 1/‖A‖² soon reach nearly all that A measures."""
        left, step = self._probe, 1 / self._A.norm() ** 2
        for _ in range(10):
            left = left - step * self._A.forward(self._A.adjoint(left))
            if length(left) < 0.3 * length(self._probe):
                return True
        return False

    def _iterate(
        self, r: Array, rho: float, guess: Array | None, diagonal: Array | None
    ) -> tuple[Array, bool]:
        A = self._A
        weights = None if diagonal is None else reciprocal(diagonal + rho)
        return preconditioned_cg(
            lambda z: A.forward(A.adjoint(z)) + rho * z, r, _TOLERANCE, _MOST_STEPS, guess, weights
        )

    @cached_property
    def _probe(self) -> Array:
        shape = self._A.output_shape
        return Stream(0, "gram").normal(math.prod(shape)).reshape(shape).astype(self._A.dtype)

    @cached_property
    def _converges(self) -> bool:
        return self._iterate(self._probe, 1e-5 * row_energy(self._A), None, None)[1]

    @cached_property
    def _dense(self) -> Gram | None:
        A = self._A
        count, size = math.prod(A.output_shape), math.prod(A.input_shape)
        if min(count, size) > _MOST_APPLICATIONS or count * size > _MOST_ENTRIES or self._converges:
            return None
        matrix = np.empty((count, size), A.dtype)
        lines, apply, shape = (
            (matrix, A.adjoint, A.output_shape)
            if count <= size
            else (matrix.T, A.forward, A.input_shape)
        )
        for index, line in enumerate(lines):
            unit = np.zeros(shape, A.dtype)
            unit.flat[index] = 1
            line[:] = np.ravel(apply(unit))
        return gram_of(matrix)

    @cached_property
    def _diagonal(self) -> Array | None:
        """The diagonal of AAᵀ, if conjugate gradients need it and it is far from even."""
        if self._converges:
            return None
        energies = row_energies(self._A, probes=32)
        low, high = np.quantile(energies, [0.02, 0.98])
        return np.maximum(energies, 1e-12 * high) if high > 8 * low else None


def row_energies(operator: Operator, probes: int) -> Array:
    """The squared length of each row, to about √(2/probes), from scenes of noise with no mean."""
    shape, total = operator.input_shape, np.zeros(operator.output_shape)
    for part in range(probes):
        noise = Stream(0, "rows", part).normal(math.prod(shape)).reshape(shape)
        noise -= noise.mean() * (noise.size > 1)
        total += np.square(operator.forward(noise.astype(operator.dtype)), dtype=np.float64)
    return total / probes


def reciprocal(values: Array) -> Array:
    """1/values, and zero where they are zero."""
    inverse: Array = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    return inverse


def _double_product(matrix: Array) -> Array:
    """AAᵀ in double precision, without a double copy of all of A."""
    gram = np.zeros((len(matrix), len(matrix)))
    width = max(2**24 // len(matrix), 1)
    for start in range(0, matrix.shape[1], width):
        part = matrix[:, start : start + width].astype(np.float64, copy=False)
        with threads_for(len(part) * part.size):
            gram += part @ part.T
    return gram


def _spectrum(gram: Array) -> tuple[Array, Array]:
    """The eigenvalues, with zero for those lost in rounding, and the eigenvectors."""
    import scipy.linalg

    # SciPy's own BLAS may only just have been loaded, and so have no limit yet.
    with one_blas_thread(), threads_for(len(gram) ** 3 // 6):
        values, vectors = scipy.linalg.eigh(gram, driver="evd", check_finite=False)
    return np.where(values > _rounding(values), values, 0), vectors


def _rounding(eigenvalues: Array) -> float:
    """The size below which these eigenvalues cannot be told from zero."""
    return float((2e-6 if eigenvalues.dtype == np.float32 else 1e-13) * eigenvalues.max(initial=0))
