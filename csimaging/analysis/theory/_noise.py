"""The paper's noise estimator."""

from typing import Any

from numpy.typing import ArrayLike

from csimaging.analysis.theory._arguments import check_step, checked_operator
from csimaging.core.arrays import Array, shaped


def estimate_noise(
    operator: Any, projected: ArrayLike, previous: ArrayLike, step_size: float = 1.0
) -> Array:
    """Return the paper's estimate of the noise in each measurement, A(w_{t+1} − θ_t)/α.

    This equals y − Aθ_t. The paper takes θ_t to reach the signal, but under noise it keeps the
    soft threshold's bias, so at a small m* the estimate is too large.
    `Result.noise_std` is free of that bias.

    Args:
        operator: A.
        projected: w_{t+1}, a GAP step's `projected`.
        previous: θ_t, the `estimate` of the step before.
        step_size: α.

    Example:
        >>> import numpy as np
        >>> from csimaging.analysis import theory
        >>> theory.estimate_noise(np.eye(2), [3.0, 1.0], [2.0, 1.0])
        array([1., 0.])
    """
    A = checked_operator(operator)
    check_step(step_size)
    w = shaped(projected, tuple(A.input_shape), "projected signal", A.dtype)
    theta = shaped(previous, tuple(A.input_shape), "previous estimate", A.dtype)
    return A.forward(w - theta) / step_size
