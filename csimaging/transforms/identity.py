"""Sparsity in the signal itself."""

import numpy as np

from csimaging.core.arrays import Array, Scene
from csimaging.core.prior import EXACTLY_SPARSE, Schedule, Transform

_ENOUGH_PIXELS = 2**12
"""The background is the median of about this many pixels."""


class Identity(Transform):
    """The signal's own samples are its coefficients, as in the paper's experiments.

    Args:
        ground: Whether the points lie on a constant background, in place of zero. `denoise`
            estimates it as the median of each colour, band or frame.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> cs.transform("identity", ground=True).denoise(np.array([4.0, 5, 6, 5, 45]), 2)
        array([ 5. ,  5. ,  5. ,  5. , 44.6])
    """

    takes_colour_video = True
    _ground = False

    def __init__(self, ground: bool = False) -> None:
        self._ground = ground

    def analyze(self, x: Array) -> Array:
        return np.array(x)

    def synthesize(self, coefficients: Array) -> Array:
        return np.array(coefficients)

    def denoise(self, x: Array, sigma: float) -> Array:
        if not self._ground:
            return super().denoise(x, sigma)
        pixels = np.reshape(x, (-1, *np.shape(x)[2:]))
        ground = np.median(pixels[:: len(pixels) // _ENOUGH_PIXELS | 1], axis=0)
        return np.asarray(ground + super().denoise(x - ground, sigma))

    def schedule(self, scene: Scene) -> Schedule:
        return EXACTLY_SPARSE
