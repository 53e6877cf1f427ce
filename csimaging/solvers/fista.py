"""Fast iterative shrinkage-thresholding (Beck and Teboulle), for min ½‖Ax − y‖² + λR(x).

w ← v + Aᵀ(y − Av)/L,  with L = ‖A‖²
θ ← prox of λR/L at w
v ← θ + (t − 1)/t′ · (θ − θ before),  with t′ = (1 + √(1 + 4t²))/2
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import row_energy
from csimaging.core.solver import Level, Problem, Solver, Step
from csimaging.solvers._options import check_weight
from csimaging.solvers._weighting import Projection, preconditioner

_COUNTS = 100, 1500
"""The two limits below move between their values as the measurements grow through this range."""
_MOMENTUM_LIMIT = 0.6, 0.9
"""Denoisers are no proximal maps, and full momentum makes them ring."""
_LEAST_SHARE = 0.55, 0.25
"""The prior gets at least this share of sigma. A close fit asks for less, and would be slow."""

_Move = Callable[[Array, Array, Level], tuple[Array, Array]]
"""From v, y − Av and the level to w and θ."""


class Fista(Solver):
    """Accelerated proximal gradient descent, which never calls the operator's `solve_gram`.

    Args:
        weight: λ. With it, this solves the convex problem whose R is the ℓ₁ norm of an orthogonal
            transform's coefficients, or total variation. Without, it follows the prior's schedule,
            and its steps are preconditioned where plain ones would stall.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> solver = cs.solver("fista", weight=1)
        >>> cs.reconstruct([5.0, 0.0], np.eye(2), solver=solver).image.round(3)
        array([4., 0.])
    """

    def __init__(self, weight: float | None = None) -> None:
        check_weight(weight)
        self.weight = weight
        self.scheduled = weight is None

    def steps(self, problem: Problem) -> Iterator[Step]:
        move = _scheduled(problem) if self.weight is None else _convex(problem, self.weight)
        theta = ahead = problem.start
        residual = residual_ahead = problem.residual(theta)
        count, t = problem.measurements.size, 1.0
        limit = float(np.interp(count, _COUNTS, _MOMENTUM_LIMIT)) if self.scheduled else 1.0
        for level in problem.levels:
            before, residual_before = theta, residual
            w, theta = move(ahead, residual_ahead, level)
            residual = problem.residual(theta)
            t, momentum = (following := (1 + math.sqrt(1 + 4 * t * t)) / 2), (t - 1) / following
            momentum = min(momentum, limit)
            ahead = theta + momentum * (theta - before)
            residual_ahead = residual + momentum * (residual - residual_before)
            yield Step(w, theta, residual)


def _convex(problem: Problem, weight: float) -> _Move:
    lipschitz = problem.operator.norm() ** 2

    def move(v: Array, residual: Array, level: Level) -> tuple[Array, Array]:
        w = v + problem.operator.adjoint(residual / lipschitz)
        return w, problem.shrink(w, weight / lipschitz)

    return move


def _scheduled(problem: Problem) -> _Move:
    """A level asks for a step of 1/ρ. A shorter step takes a prior that is as much weaker."""
    A = problem.operator
    # With little momentum, even a mild spread of eigenvalues would leave the run unfinished.
    slow = problem.measurements.size < _COUNTS[1] and A.norm() ** 2 > 1.5 * row_energy(A)
    weigh = Projection(A, matrix_free=True) if slow else preconditioner(A)
    lipschitz = row_energy(A) if weigh else A.norm() ** 2
    least = float(np.interp(problem.measurements.size, _COUNTS, _LEAST_SHARE))

    def move(v: Array, residual: Array, level: Level) -> tuple[Array, Array]:
        sigma, rho = level
        inverse_step = lipschitz + rho if weigh or not sigma else max(lipschitz, rho)
        w = v + A.adjoint(weigh(residual, rho) if weigh else residual / inverse_step)
        return w, problem.denoise(w, sigma * max(rho / inverse_step, least))

    return move
