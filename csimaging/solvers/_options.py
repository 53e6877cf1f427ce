"""Checks of the options that solvers share."""

import math

from csimaging.core.errors import InputError


def check_options(sparsity: int | None, step_size: float | None) -> None:
    if sparsity is not None and sparsity < 1:
        raise InputError(f"The sparsity counts coefficients, so it is 1 or more, not {sparsity}.")
    if step_size is not None and not 0 < step_size < math.inf:
        raise InputError(f"The step_size must be positive, not {step_size}.")


def check_weight(weight: float | None) -> None:
    if weight is not None and not 0 <= weight < math.inf:
        raise InputError(f"The weight must be zero or more, not {weight}.")
