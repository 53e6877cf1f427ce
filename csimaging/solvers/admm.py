"""The alternating direction method of multipliers, for min ½‖Ax − y‖² + λR(x).

x ← v + Aᵀ(AAᵀ + ρI)⁻¹(y − Av),  with v = θ − u
θ ← prox of λR/ρ at x + u
u ← u + x − θ
"""

import math
from collections.abc import Iterator

import numpy as np

from csimaging.core.errors import InputError
from csimaging.core.operator import row_energy
from csimaging.core.solver import Problem, Solver, Step


class Admm(Solver):
    """The alternating direction method of multipliers.

    With `weight` λ, it solves the convex problem whose R is the ℓ₁ norm of an orthogonal
    transform's coefficients, or total variation. Without, it follows the prior's schedule, and
    then differs from the default GAP only in rounding.
    """

    def __init__(self, weight: float | None = None) -> None:
        if weight is not None and not 0 <= weight < math.inf:
            raise InputError(f"The weight must be zero or more, not {weight}.")
        self.weight = weight
        self.scheduled = weight is None

    def steps(self, problem: Problem) -> Iterator[Step]:
        A = problem.operator
        penalty = 0.0 if self.weight is None else _penalty(problem, self.weight)
        theta, u = problem.start, np.zeros_like(problem.start)
        for sigma, rho in problem.levels:
            v = theta - u
            x = v + A.adjoint(A.solve_gram(problem.residual(v), penalty or rho))
            if self.weight is None:
                theta = problem.denoise(x + u, sigma)
            else:
                theta = problem.shrink(x + u, self.weight / penalty)
            u = u + x - theta
            yield Step(x, theta)


def _penalty(problem: Problem, weight: float) -> float:
    """A ρ for quick convergence. It falls with λ, measured against the λ that gives x = 0."""
    A = problem.operator
    largest = float(np.abs(A.adjoint(problem.measurements)).max()) or 1.0
    return row_energy(A) * min(max(math.sqrt(weight / largest), 0.01), 1.0)
