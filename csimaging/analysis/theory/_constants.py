"""The two properties of A that the theorems rest on: its eigenvalues and its RIP constant."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from csimaging.analysis.theory._arguments import check_count, checked_operator
from csimaging.core.arrays import Array, Shape
from csimaging.core.linalg import largest_eigenvalue
from csimaging.core.operator import Operator
from csimaging.core.stream import Stream

_DENSE = 640
"""The side of the largest Gram matrix that is written out."""
_ENTRIES = 2**24
"""The most entries, of columns or of all supports' Gram matrices, that a RIP constant takes."""
_LARGEST_SAMPLE = 128
"""δ grows with the order, so a smaller support than was asked for still bounds it from below."""


class Eigenvalues(NamedTuple):
    """The extreme eigenvalues of AAᵀ: the paper's e_min and e_max."""

    smallest: float
    largest: float


@dataclass(frozen=True)
class Rip:
    """The restricted isometry constant δ of an order. Unless `exact`, δ is at least `value`."""

    order: int
    value: float
    exact: bool

    def __str__(self) -> str:
        if self.exact:
            return f"δ_{self.order} = {self.value:.4g}"
        return f"δ_{self.order} ≥ {self.value:.4g} (a sampled lower bound)"


def eigenvalues(operator: Any) -> Eigenvalues:
    """Return the smallest and largest eigenvalue of AAᵀ, from `forward` and `adjoint` alone.

    They are exact up to 640 measurements. Beyond, Lanczos iteration approaches both from inside
    the spectrum. A smallest eigenvalue that is lost in rounding is returned as zero.

    Args:
        operator: A, as an `Operator`, a matrix or a linear operator.

    Example:
        >>> import numpy as np
        >>> from csimaging.analysis import theory
        >>> round(theory.eigenvalues(np.diag([1.0, 2.0])).largest, 6)
        4.0
    """
    A = checked_operator(operator)
    like = np.zeros(A.output_shape, A.dtype)

    def gram(z: Array) -> Array:
        return A.forward(A.adjoint(z))

    if like.size <= _DENSE:
        rows = [gram(unit).ravel() for unit in _units(like.shape, range(like.size), A)]
        smallest, largest = np.linalg.eigvalsh(np.array(rows, np.float64))[[0, -1]]
        rounding = 10 * np.finfo(like.dtype).eps * math.sqrt(like.size)
    else:
        tolerance = max(2 * float(np.finfo(like.dtype).eps), 1e-10)
        largest = largest_eigenvalue(gram, like, tolerance, 300)
        mirrored = largest_eigenvalue(lambda z: 2 * largest * z - gram(z), like, tolerance, 300)
        smallest, rounding = min(2 * largest - mirrored, largest), 1e-5
    singular = smallest <= rounding * largest or like.size > math.prod(A.input_shape)
    return Eigenvalues(0.0 if singular else float(smallest), float(largest))


def rip_constant(operator: Any, order: int, *, samples: int = 200, seed: int = 0) -> Rip:
    """Return the restricted isometry constant δ of an order, and whether it is exact.

    It is the least δ with (1 − δ)‖x‖² ≤ ‖Ax‖² ≤ (1 + δ)‖x‖² for all x with `order` nonzero entries.
    Where the supports are few, all are tried. Otherwise `samples` random ones give a lower bound,
    which can refute a guarantee but never certify one.

    Args:
        operator: A, as an `Operator`, a matrix or a linear operator.
        order: The number of nonzero entries.
        samples: How many supports to try, if not all.
        seed: The seed of the random supports.

    Example:
        >>> import numpy as np
        >>> from csimaging.analysis import theory
        >>> round(theory.rip_constant(np.diag([1.0, 0.5]), 1).value, 6)
        0.75
    """
    A = checked_operator(operator)
    check_count(order, "order")
    check_count(samples, "number of samples")
    count, size = math.prod(A.output_shape), math.prod(A.input_shape)
    stream = Stream(seed, "supports")
    pool = min(size, _DENSE, max(_ENTRIES // count, 2))
    side = min(order, pool)
    chosen = stream.permutation(size)[:pool]
    columns = np.array([A.forward(x).ravel() for x in _units(A.input_shape, chosen, A)], np.float64)
    gram = columns @ columns.T
    if pool == size and math.comb(size, side) * side**2 <= _ENTRIES // 4:
        return Rip(order, _distortion(gram, combinations(range(size), side)), exact=True)
    supports = (stream.permutation(pool)[: min(side, _LARGEST_SAMPLE)] for _ in range(samples))
    # More columns than rows are dependent, so A sends some x of that order to zero.
    floor = 1.0 if min(order, size) > count else 0.0
    return Rip(order, max(_distortion(gram, supports), floor), exact=False)


def _distortion(gram: Array, supports: Iterator[Sequence[int] | Array]) -> float:
    """How far from 1 the eigenvalues of `gram` stray, on any of the supports."""
    worst = 0.0
    while len(batch := np.array(list(islice(supports, 256)))):
        values = np.linalg.eigvalsh(gram[batch[:, :, None], batch[:, None, :]])
        worst = max(worst, float(np.abs(values - 1).max()))
    return worst


def _units(shape: Shape, indices: Iterable[int], A: Operator) -> Iterator[Array]:
    for index in indices:
        unit = np.zeros(shape, A.dtype)
        unit.flat[index] = 1
        yield unit
