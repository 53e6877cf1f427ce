"""Tells where GAP and AIT are one algorithm."""

import numpy as np

from csimaging.core.operator import Operator, gram_multiple


def has_orthonormal_rows(camera: Operator) -> bool:
    """Whether AAᵀ is a multiple of the identity, for the operator that is solved with.

    GAP differs from AIT only by the factor (AAᵀ)⁻¹, so the two then take the same steps.
    """
    A, _ = camera.simplified(camera.forward(np.ones(camera.input_shape, camera.dtype)))
    return gram_multiple(A) > 0


def gap_equals_ait_note(operator: str) -> str:
    """What to tell a user who tries ait on such an operator."""
    return (
        f"With the operator {operator}, AAᵀ is a multiple of the identity, so gap and ait are one "
        "algorithm there. To see them differ, use an operator such as gaussian."
    )
