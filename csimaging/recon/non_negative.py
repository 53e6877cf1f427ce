"""Whether a blurred scene is non-negative, where neither the user nor the camera gave bounds.

A bound at zero removes much of the noise that a deconvolution leaves on a dark background.
"""

from dataclasses import replace

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, bounds_of
from csimaging.recon.blur import blur_of
from csimaging.recon.tuning.estimates import typical
from csimaging.recon.validation import Candidate, compare

NON_NEGATIVE_NOTE = "Took the scene to be nowhere negative, since its blurred readings allow that."

_SIDE, _DEVIATIONS = 8, 6.0
"""Noise does not put the mean of a square of this side so many standard errors below zero."""

_ROUNDING = 1e-5
"""Nor does rounding put it below zero by this share of the greatest reading."""


def blurs_light(camera: Operator, y: Array) -> bool:
    """Whether the camera blurs, and a bound at zero predicts its held-out readings no worse."""
    A, simple = camera.simplified(y)
    if bounds_of(camera) != (None, None) or not (blur := blur_of(A)) or not blur.adds_light:
        return False
    # The comparison ignores brightness, so it would miss a background just below zero.
    if _is_negative_somewhere(np.nan_to_num(simple).reshape(blur.sensor)):
        return False
    free = Candidate(y, camera, in_full=True)
    return not compare(free, replace(free, bounds=(0, None)), folds=1).is_likely_worse


def _is_negative_somewhere(picture: Array) -> bool:
    from scipy.ndimage import uniform_filter

    noise = typical(np.diff(picture, 2, axis=1)) / 6**0.5
    darkest = uniform_filter(picture, _SIDE, mode="constant", axes=(0, 1)).min()
    return bool(darkest < -_DEVIATIONS * noise / _SIDE - _ROUNDING * picture.max())
