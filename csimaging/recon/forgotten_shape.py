"""The hint for a picture that was solved as a 1-D signal, since nothing gave its shape."""

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator
from csimaging.recon.adapters import PriorLike
from csimaging.recon.foreign import FunctionOperator
from csimaging.recon.validation import Candidate, compare

_LEAST_SIDE, _MOST_ASPECT = 8, 4
"""The shapes that are considered."""

_PERIODIC, _NEARER = 0.15, 0.85
"""Values one row apart must differ by a share between these of those half a row apart."""


def shape_hint(camera: Operator, y: Array, estimate: Array, prior: PriorLike) -> str | None:
    """Name a picture's shape, if that predicts held-out readings better than the signal does."""
    size = estimate.size

    def difference(lag: int) -> float:
        return length(estimate - np.roll(estimate, lag))

    sides = np.arange(_LEAST_SIDE, int((_MOST_ASPECT * size) ** 0.5) + 1)
    widths = [w for w in sides[size % sides == 0].tolist() if _MOST_ASPECT * w**2 >= size]
    width = min(widths, key=difference, default=0)
    if not (width and _PERIODIC < difference(width) / (difference(width // 2) or 1) < _NEARER):
        return None
    shape, A = (size // width, width), camera
    picture = FunctionOperator(
        lambda x: A.forward(x.ravel()), A.adjoint, shape, tuple(A.output_shape), A.dtype
    )
    signal = Candidate(y, camera, prior, in_full=True)
    if not compare(signal, Candidate(y, picture, in_full=True)).is_clearly_better:
        return None
    return (
        f"The scene was solved as a signal of {size} values, but a picture explains the readings "
        f"better. Give its shape, which may be shape={shape}."
    )
