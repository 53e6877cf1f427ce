"""The dot test: ⟨x, Aᵀy⟩ = ⟨Ax, y⟩ holds for all x and y only if `adjoint` is the transpose."""

import math
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator, probed_once, take_defaults
from csimaging.core.stream import signs

_NEGLIGIBLE = 0.01
"""An adjoint may be off by this share, in its scale or otherwise."""

_UNRELATED = 0.5
"""Off by this share, it is too far from the transpose for its scale to be measured."""

_PROBES = 3


class Tested(NamedTuple):
    """The operator to use, and what to tell the user."""

    operator: Operator
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def dot_tested(A: Operator) -> Tested:
    """Rescale an adjoint that is off by a constant, and warn of any other mismatch.

    Tomography uses adjoints that are only near the transpose, so a mismatch is no error.
    """
    factor, mismatch = _factor_and_mismatch(A)
    warning = (
        f"The adjoint is not the transpose of forward: it is off by about {min(mismatch, 1):.0%}. "
        "The result may be poor. Let adjoint take the same steps in reverse, each transposed."
    )
    warnings = (warning,) if mismatch > _NEGLIGIBLE else ()
    if abs(factor - 1) <= max(_NEGLIGIBLE, mismatch / 2) or mismatch > _UNRELATED:
        return Tested(A, (), warnings)
    note = f"Multiplied the adjoint by {factor:.4g}, to give it the scale of forward's transpose."
    return Tested(_Rescaled(A, factor), (note,), warnings)


@probed_once
def _factor_and_mismatch(A: Operator) -> tuple[float, float]:
    """The factor that the adjoint lacks, and the share by which it is off even with that.

    With y = Ax, the two sides are large and show the factor. With the y of another x, they are
    small, and an error in any part of the adjoint shows between them.
    """
    shape = tuple(A.input_shape)
    readings = [np.array(A.forward(signs(shape, k, A.dtype))) for k in range(_PROBES)]
    left, size = np.zeros((_PROBES, _PROBES)), 0.0
    for k, y in enumerate(readings):
        back = A.adjoint(y.copy())
        left[k] = [inner(signs(shape, j, A.dtype), back) for j in range(_PROBES)]
        size += length(back) / _PROBES
    if not math.isfinite(size):
        raise InputError(
            "The operator returns NaN or infinite values. Check what it is built from."
        )
    right = np.array([[inner(a, b) for b in readings] for a in readings])
    if not (left.trace() and right.trace()):
        return 1.0, float(right.trace() > 0)
    factor = float(right.trace() / left.trace())
    return factor, math.sqrt(np.mean((left - right / factor) ** 2)) / size


class _Rescaled(Operator):
    """An operator whose adjoint is multiplied by a `factor`."""

    def __init__(self, operator: Operator, factor: float) -> None:
        self._operator, self._factor = operator, factor
        self.input_shape, self.output_shape = operator.input_shape, operator.output_shape
        self.dtype, self.complex_axis = operator.dtype, operator.complex_axis
        take_defaults(self, operator)

    def forward(self, x: Array) -> Array:
        return self._operator.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self._factor * self._operator.adjoint(y)
