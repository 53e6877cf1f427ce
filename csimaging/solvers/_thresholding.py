"""What GAP and AIT share: the paper's threshold rule, and the tuned default."""

from collections.abc import Callable, Iterator

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.errors import InputError
from csimaging.core.hooks import optional_method
from csimaging.core.prior import Transform, soft_threshold
from csimaging.core.solver import Problem, Step


def keep_largest(problem: Problem, w: Array, sparsity: float) -> Array:
    """Soft-threshold the coefficients of `w` at their (m* + 1)-th largest magnitude.

    The `sparsity` is m*, or below one the share of the coefficients that m* is. The means of
    patches are left as they are, and do not count towards m*.
    """
    if not isinstance(problem.prior, Transform):
        raise InputError(
            "The sparsity counts coefficients, and this prior has none. Leave sparsity out, or "
            "use a transform such as patch-dct, wavelet or identity."
        )
    coefficients = problem.prior.analyze(w)
    means = optional_method(problem.prior, "patch_means")(coefficients)
    spared = np.zeros_like(coefficients, bool)  # It is quick to use if it has their layout.
    spared[...] = False if means is None else means
    magnitudes = np.abs(coefficients)
    np.copyto(magnitudes, 0, where=spared)
    kept = max(round(sparsity * coefficients.size), 1) if sparsity < 1 else int(sparsity)
    rank = coefficients.size - kept - 1
    threshold = np.partition(magnitudes.ravel("K"), rank)[rank] if rank >= 0 else 0
    shrunk = soft_threshold(coefficients, threshold)
    np.copyto(shrunk, coefficients, where=spared)
    return problem.clip(problem.prior.synthesize(shrunk))


def accelerated(
    problem: Problem, weigh: Callable[[Array, float], Array], reach: float, rough: bool = False
) -> Iterator[Step]:
    """Step along Aᵀ·weigh(residual, ρ), adding what is still unexplained back into the target.

    Left alone, that feedback ends in an exact fit, noise and all. It leaks in proportion to ρ,
    which leaves a residual of the noise's size. `reach` is the step in units of an exact
    projection; beyond one, the feedback is turned down to stay stable. If `weigh` is a `rough`
    solve, what it left unsolved is not fed back, as that would build up.
    """
    gain = min(1.0, max(0.0, 2 / reach - 1))
    A, theta = problem.operator, problem.start
    residual = problem.residual(theta)
    feedback = 0 * residual if problem.feedback is None else A.forward(problem.feedback)
    for sigma, rho in problem.levels:
        z = weigh(residual + feedback, rho)
        w = theta + A.adjoint(z)
        theta = problem.denoise(w, sigma)
        residual = problem.residual(theta)
        # With an exact solve and a reach of one, these two are equal.
        feedback = gain * A.forward(w - theta) if rough else feedback + gain * (residual - rho * z)
        yield Step(w, theta, residual)
