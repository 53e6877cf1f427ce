"""Denoising approximate message passing (Metzler, Maleki and Baraniuk).

With the columns of A scaled to unit length:

σ ← ‖z‖/√M
r ← x + Aᵀz                      the scene plus white noise of deviation σ
x ← D(r, σ)
z ← y − Ax + z · div D(r)/M      the last term is Onsager's, which keeps that noise white
"""

import math
from collections.abc import Iterator

import csimaging as cs
from csimaging_damp.prior import ProbedPrior
from csimaging_damp.sensing import Sensing, energy

_PATIENCE = 8
"""The run has settled once σ has not fallen by 1% in this many iterations."""
_GROWTH = 1.05
"""The most by which one iteration may raise σ."""


class Damp(cs.Solver):
    """Denoising approximate message passing, for operators that act like a random matrix.

    It finds the prior's sigma by itself, and stops when that settles. `step_size` damps each
    update; 1 is the plain iteration.
    """

    scheduled = False

    def __init__(self, step_size: float = 0.8) -> None:
        if not 0 < step_size <= 1:
            raise cs.InputError(f"The step_size must lie in (0, 1], not {step_size}.")
        self._step_size = step_size

    def steps(self, problem: cs.Problem) -> Iterator[cs.Step]:
        A, D = Sensing(problem.operator), ProbedPrior(problem)
        x, residual = problem.start, problem.residual(problem.start)
        z = A.centred(residual)
        lowest, idle = math.inf, 0
        for _ in problem.levels:
            sigma = A.deviation(z)
            r = x + A.back(z) + A.mean(residual)
            denoised, onsager = D.apply(r, sigma)
            unexplained = problem.residual(denoised)
            change = A.centred(unexplained) + onsager * z - z

            step = self._safe_step(z, change) if sigma else 1.0
            x = problem.clip(x + step * (denoised - x))
            residual, z = residual + step * (unexplained - residual), z + step * change
            yield cs.Step(r, x, residual)

            lowest, idle = (sigma, 0) if sigma < 0.99 * lowest else (lowest, idle + 1)
            if idle == _PATIENCE:
                return

    def _safe_step(self, z: cs.Array, change: cs.Array) -> float:
        """The step size, halved until σ stays in check. Few readings stray far from the theory."""
        step, limit = self._step_size, _GROWTH**2 * energy(z)
        while step > 1e-3 and energy(z + step * change) > limit:
            step /= 2
        return step
