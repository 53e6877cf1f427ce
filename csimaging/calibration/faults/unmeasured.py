"""Patterns that were never shown, whose readings were written as zeros.

A scan that stops early leaves the rest of its buffer so, and so does one that measures only the
coarse corner of a table of coefficients.
"""

import numpy as np

from csimaging.calibration.models.smooth_fit import adjoint, gradient
from csimaging.calibration.proposal import Proposal, Replace
from csimaging.calibration.recording import Recording
from csimaging.core.stream import Stream

_LEAST = 64  # Of zeros and of other readings. Fewer are harmless, or make no picture.
_RARE = 0.05  # A value that fewer than this share of the readings have is not a common count.
_FINER = 1.3  # Patterns are finer than others if their edges have this many times the energy.


def propose(recording: Recording) -> Proposal | None:
    """Leave out the zeros, if a detector like this one would not read them by chance."""
    if not recording.camera.shows_patterns:
        return None
    y, zeros = recording.y.ravel(), recording.readings[..., 0].ravel() == 0
    if recording.camera.pairs:  # One pattern of a pair may miss the whole of a small scene.
        zeros = (zeros[0::2] & zeros[1::2]).repeat(2)
    measured, count = np.abs(y[np.abs(y) > 0]), int(zeros.sum())
    # Identifiability: a scene of bars reads zero under all but one line of patterns.
    if min(count, measured.size) <= max(_LEAST, *recording.operator.input_shape):
        return None
    taken = np.flatnonzero(~zeros)[-1] + 1
    fault = (
        f"The last {y.size - taken} of {y.size} readings are zero, as if the scan stopped early."
    )
    if is_evident := zeros[:taken].mean() < _RARE:
        zeros[:taken] = False
    elif np.unique(measured, return_counts=True)[1].max() > _RARE * measured.size:
        return None
    else:
        fault = f"{count} of {y.size} readings are exactly zero, as if they were never measured."
        # Identifiability: a symmetric scene reads zero too, but under coarse patterns as well.
        noise = Stream(0, "zeros").normal(y.size)
        pictures = [adjoint(recording.operator, noise * it) for it in (~zeros, zeros)]
        # And so does a black area, under patterns that cover nothing else.
        if np.count_nonzero(pictures[1] == 0) > 1:
            return None
        coarse, fine = (gradient(x).var() / x.var() for x in pictures)
        is_evident = fine > _FINER * coarse
    if not zeros.any():
        return None
    return Proposal(
        fault=fault,
        action="They are left out.",
        remedy="Set them to NaN to have them left out.",
        step=Replace(np.flatnonzero(zeros)),
        imitable=True,
        evidence=np.inf if is_evident else 0.0,
    )
