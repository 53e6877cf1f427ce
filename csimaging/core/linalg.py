"""Matrix-free linear algebra on arrays of any shape."""

from collections.abc import Callable

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.stream import Stream

Map = Callable[[Array], Array]


def conjugate_gradients(apply: Map, target: Array, tolerance: float, limit: int) -> Array:
    """Solve `apply(x) = target` for a symmetric positive semi-definite map.

    This is the conjugate-residual form. Its residual never grows, so a singular map or an early
    stop yields a least-squares answer, where the classic form can run away.
    """
    x = np.zeros_like(target)
    size = length(target)
    if not size:
        return x
    residual = target / size
    direction = residual
    pushed = mapped = apply(residual)
    energy, first = inner(residual, mapped), length(mapped)
    for _ in range(limit):
        if energy <= 0 or length(mapped) <= first * np.finfo(x.dtype).eps * 10:
            break
        step = energy / inner(pushed, pushed)
        x += step * direction
        residual = residual - step * pushed
        if length(residual) <= tolerance:
            break
        mapped = apply(residual)
        previous, energy = energy, inner(residual, mapped)
        direction = residual + energy / previous * direction
        pushed = mapped + energy / previous * pushed
    return x * size


def preconditioned_cg(
    apply: Map,
    target: Array,
    tolerance: float,
    limit: int,
    guess: Array | None = None,
    weights: Array | None = None,
) -> tuple[Array, bool]:
    """Solve `apply(x) = target` for a positive definite map, and say whether that converged.

    This is the classic form, in which every step brings Aᵀx closer to its goal when the map is
    AAᵀ + ρI. It starts from the best multiple of `guess`, and the `tolerance` is relative to the
    residual that this leaves. The `weights` stand for the inverse of the map's diagonal.
    """

    def image(vector: Array) -> Array:
        size = length(vector) or 1.0  # Scaled to one, it cannot overflow in single precision.
        return np.asarray(apply((vector / size).astype(target.dtype)), np.float64) * size

    x, residual = np.zeros(target.shape), target.astype(np.float64)
    if guess is not None and (energy := inner(guess, pushed := image(guess))) > 0:
        step = inner(guess, residual) / energy
        x, residual = x + step * guess, residual - step * pushed
    direction = weighted = residual if weights is None else weights * residual
    left = inner(residual, weighted)
    goal = tolerance**2 * left
    for _ in range(limit):
        if left <= goal or not (energy := inner(direction, pushed := image(direction))) > 0:
            break
        x, residual = x + left / energy * direction, residual - left / energy * pushed
        weighted = residual if weights is None else weights * residual
        before, left = left, inner(residual, weighted)
        direction = weighted + left / before * direction
    return x.astype(target.dtype), left <= goal


def largest_eigenvalue(apply: Map, like: Array, tolerance: float = 1e-5, limit: int = 60) -> float:
    """The top eigenvalue of a symmetric map on arrays such as `like`, by Lanczos iteration."""
    vector = Stream(0, "lanczos").normal(like.size).astype(like.dtype).reshape(like.shape)
    vector, previous = vector / length(vector), np.zeros_like(like)
    diagonal: list[float] = []
    beside: list[float] = []
    top = coupling = 0.0
    for _ in range(min(limit, like.size)):
        mapped = apply(vector) - coupling * previous
        diagonal.append(inner(vector, mapped))
        mapped = mapped - diagonal[-1] * vector
        before, top = top, float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))[-1])
        coupling = length(mapped)
        if min(top - before, coupling) <= tolerance * abs(top):
            break
        beside.append(coupling)
        vector, previous = mapped / coupling, vector
    return top
