"""The warning for a result that does not explain its measurements."""

import math

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.gram import MatrixFreeGram
from csimaging.core.operator import flat_level, flat_response
from csimaging.core.prior import Transform
from csimaging.core.solver import Problem
from csimaging.recon.driver import Driver
from csimaging.recon.tuning.plan import LEAST_ITERATIONS

_WITHOUT_NOISE, _WITH_OWN_THRESHOLDS = 0.3, 0.6
"""The residual that calls for a warning, over the residual of a flat picture."""
_WITH_NOISE = (0.1, 0.3, 1), (0.88, 0.91, 0.945)
"""The same by ratio, where noise was found. Readings of pure noise leave a little more."""
_OVER_GIVEN_NOISE = 1.5
"""A residual up to this many times the noise that the user gave draws no warning."""


def misfit_warning(
    problem: Problem, driver: Driver, noise: float | None, found_noise: bool
) -> str | None:
    """Say so, with the likely cause, if the estimate leaves much of the measurements unexplained.

    Args:
        problem: What was solved.
        driver: The finished run.
        noise: The standard deviation of the noise, if the user gave it.
        found_noise: Whether the tuner left part of the readings unfitted, as noise.
    """
    A, y = problem.operator, problem.measurements
    if not driver.history or not (size := length(y)):
        return None
    residual = driver.residual
    # Under 0/1 patterns the mean is nearly all of y, and any flat picture explains that.
    detail = max(length(y - flat_level(A, y) * flat_response(A)), 1e-4 * size)
    if residual > 0.15 * detail and (too_few := _too_few_coefficients(problem, driver)):
        return too_few
    if not driver.solver.scheduled:
        limit = _WITH_OWN_THRESHOLDS
    elif found_noise and noise is None:
        limit = float(np.interp(y.size / problem.start.size, *_WITH_NOISE))
    else:
        limit = _WITHOUT_NOISE
    if residual <= max(limit * detail, _OVER_GIVEN_NOISE * (noise or 0) * math.sqrt(y.size)):
        return None
    return (
        f"The result does not explain the measurements: {min(residual / detail, 1):.0%} of their "
        f"variation is left over. {_cause(problem, driver, noise)}"
    )


def _too_few_coefficients(problem: Problem, driver: Driver) -> str | None:
    """Overlapping patches have dozens of coefficients for each pixel, which surprises people."""
    kept = getattr(driver.solver, "sparsity", None)
    if not isinstance(kept, int | float) or kept < 1 or not isinstance(problem.prior, Transform):
        return None
    count = problem.prior.analyze(driver.estimate).size
    if count < 2 * driver.estimate.size or kept >= 0.02 * count:
        return None
    return (
        f"The sparsity keeps only {kept:.0f} of the transform's {count} coefficients, too few to "
        "explain the measurements. Give a share of them instead, such as sparsity=0.25."
    )


def _cause(problem: Problem, driver: Driver, noise: float | None) -> str:
    if _share_at_bounds(driver.estimate, problem.bounds) > 0.25:
        return "Many pixels lie on the bounds. Check the bounds, and the readings' sign and scale."
    if not driver.solver.scheduled:
        if not MatrixFreeGram(problem.operator).plain_steps_suffice:
            return (
                "Leave out sparsity and weight, or use gap or admm in place of ait or fista. Plain "
                "gradient steps stall where patterns are much alike or unequal, as 0/1 patterns "
                "and speckle are."
            )
        return (
            "Unless that is noise, raise the solver's sparsity or the iterations, lower its "
            "weight, or use the default solver."
        )
    if driver.planned < LEAST_ITERATIONS:
        return "The run was too short. Give more iterations."
    if noise is not None:
        return f"The noise may be more than the {noise:g} given, or the operator not the camera's."
    return (
        "Either the readings are mostly noise, or the operator is not the camera's: check the "
        "patterns or mask, their order and the scene's shape."
    )


def _share_at_bounds(x: Array, bounds: tuple[float | None, float | None]) -> float:
    return sum(float((x == bound).mean()) for bound in bounds if bound is not None)
