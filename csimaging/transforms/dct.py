"""Sparsity in the cosines of the whole scene: tones, fringes and lattices."""

import numpy as np
from scipy import fft

from csimaging.core.arrays import Array, Scene
from csimaging.core.prior import Schedule, Transform, garrote


class Dct(Transform):
    """The orthonormal discrete cosine transform along every axis.

    It suits what repeats over more than a patch. It has no options.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> cs.transform("dct").analyze(np.ones(4))
        array([2., 0., 0., 0.])
    """

    takes_colour_video = True
    yields_its_name = True

    def analyze(self, x: Array) -> Array:
        return np.asarray(fft.dctn(x, norm="ortho"))

    def synthesize(self, coefficients: Array) -> Array:
        return np.asarray(fft.idctn(coefficients, norm="ortho"))

    def denoise(self, x: Array, sigma: float) -> Array:
        """Shrink every cosine but the mean."""
        mean = np.mean(x)
        return np.asarray(mean + self.synthesize(garrote(self.analyze(x - mean), 2 * sigma)))

    def schedule(self, scene: Scene) -> Schedule:
        if scene == "signal":
            return Schedule(first=2.0, last=1.1, damping=1.0)
        return Schedule(first=2.0, damping=1.0, slack=0.25)
