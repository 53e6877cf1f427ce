"""The alternating direction method of multipliers, for min ½‖Ax − y‖² + λR(x).

x ← v + Aᵀ(AAᵀ + ρI)⁻¹(y − Av),  with v = θ − u
θ ← prox of λR/ρ at x + u
u ← u + x − θ
"""

from collections.abc import Iterator

import numpy as np

from csimaging.core.arrays import length
from csimaging.core.operator import row_energy
from csimaging.core.solver import Problem, Solver, Step
from csimaging.solvers._options import check_weight
from csimaging.solvers._weighting import Projection

_REBALANCE = range(5, 200, 5)
"""The iterations after which ρ may move. It has to settle, for convergence to be sure."""


class Admm(Solver):
    """The alternating direction method of multipliers.

    Args:
        weight: λ. With it, this solves the convex problem whose R is the ℓ₁ norm of an orthogonal
            transform's coefficients, or total variation. Without, it follows the prior's schedule,
            and then differs from the default GAP only in rounding.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> solver = cs.solver("admm", weight=1)
        >>> cs.reconstruct([5.0, 0.0], np.eye(2), solver=solver).image.round(3)
        array([4., 0.])
    """

    def __init__(self, weight: float | None = None) -> None:
        check_weight(weight)
        self.weight = weight
        self.scheduled = weight is None

    def steps(self, problem: Problem) -> Iterator[Step]:
        if self.weight is not None:
            yield from _convex(problem, self.weight)
            return
        theta = problem.start
        u = 0 * theta if problem.feedback is None else problem.feedback
        project = Projection(problem.operator)
        for sigma, rho in problem.levels:
            w = theta + problem.operator.adjoint(project(problem.residual(theta - u), rho))
            theta = problem.denoise(w, sigma)
            u = w - theta
            yield Step(w, theta)


def _convex(problem: Problem, weight: float) -> Iterator[Step]:
    """Any ρ converges. For speed, it moves until x − θ and the change in θ are in balance."""
    A = problem.operator
    rho = 0.1 * row_energy(A) or 1.0
    theta, u = problem.start, np.zeros_like(problem.start)
    for count, _ in enumerate(problem.levels, 1):
        v, before = theta - u, theta
        x = v + A.adjoint(A.solve_gram(problem.residual(v), rho))
        theta = problem.shrink(x + u, weight / rho)
        u = u + x - theta
        yield Step(x, theta)
        if count in _REBALANCE:
            apart, moved = length(x - theta) * length(u), length(theta - before) * length(x)
            factor = 4 if apart > 10 * moved else 1 / 4 if moved > 10 * apart > 0 else 1
            rho, u = rho * factor, u / factor
