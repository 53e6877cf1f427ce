"""How a scheduled solver weighs the residual before it steps along Aᵀ."""

from csimaging.core.arrays import Array
from csimaging.core.gram import MatrixFreeGram
from csimaging.core.operator import Operator, has_fast_solve


class Projection:
    """Weighs by (AAᵀ + ρI)⁻¹, which makes the step a projection. Make one for each run.

    It uses the operator's own solve, unless there is none or it is to be `matrix_free`.
    """

    def __init__(self, operator: Operator, matrix_free: bool = False) -> None:
        self._operator = operator
        own = has_fast_solve(operator) and not matrix_free
        self._gram = None if own else MatrixFreeGram(operator)
        self._latest: Array | None = None
        self.exact = self._gram is None or self._gram.exact

    def __call__(self, r: Array, rho: float) -> Array:
        if self._gram is None:
            return self._operator.solve_gram(r, rho)
        self._latest = self._gram.solve(r, rho, self._latest)
        return self._latest


def preconditioner(operator: Operator) -> Projection | None:
    """A weighting for a gradient method, or None where plain gradient steps do well.

    The largest eigenvalue of AAᵀ limits a plain step. Under 0/1 patterns, speckle or rows of
    unequal strength it dwarfs the rest, and the picture would stay flat or blurred.
    """
    if MatrixFreeGram(operator).plain_steps_suffice:
        return None
    return Projection(operator, matrix_free=True)
