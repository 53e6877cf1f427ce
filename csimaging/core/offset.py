"""The one estimator of a dark level: the constant in a camera's readings that no scene explains.

Let W map readings to the part of them that a smooth scene leaves unexplained. Readings with a dark
level c then give Wy = c·W1 + the scene's fine detail, so c is a coefficient of regression. Detail
gathers at edges, so the regression trusts the plain parts of the scene most.
"""

import math
from collections.abc import Callable

import numpy as np

from csimaging.core.arrays import Array

_REWEIGHTINGS, _MOST_ROUNDS = 5, 3

_PRECISE = 30
"""W may be an iterative solve, which is not quite linear. So the remainder is fitted again, until
it is less than this many standard errors."""


def fit_offset(unexplained: Callable[[Array], Array], y: Array) -> tuple[float, float]:
    """The constant in the readings `y`, and its standard error, which is infinite if W1 is zero.

    Args:
        unexplained: W. It returns a row for each group of values that share one variance, such as
            a tile. Readings that are NaN must play no part.
        y: The readings.
    """
    signature, level, error = unexplained(np.where(np.isfinite(y), 1.0, np.nan)), 0.0, math.inf
    for _ in range(_MOST_ROUNDS if signature.any() else 0):
        remainder, error = _regression(signature, unexplained(y - level))
        level += remainder
        if abs(remainder) < _PRECISE * error:
            break
    return level, error


def _regression(column: Array, target: Array) -> tuple[float, float]:
    """The coefficient by reweighted least squares, and its error from the groups' disagreement."""
    products, squares = (np.sum(column * it, axis=1, dtype=float) for it in (target, column))
    weights, size = np.ones(len(column)), column.shape[1]
    for _ in range(_REWEIGHTINGS):
        variances = np.mean((target - weights @ products / (weights @ squares) * column) ** 2, 1)
        # The fewer values a group has, the less a small variance says.
        usual = float(np.median(variances)) + 1e-9 * float(variances.mean()) + 1e-300
        weights = usual / (variances + usual / size**2)
    level = float(weights @ products / (weights @ squares))
    scatter = np.linalg.norm(weights * (products - level * squares))
    return level, float(max(scatter, math.sqrt(usual * weights @ squares)) / (weights @ squares))
