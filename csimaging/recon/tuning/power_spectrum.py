"""What the power spectrum of a blurred picture says about its noise and its scene.

The power of a natural scene falls as a power of the frequency, s/|f|²ᵖ, and that of noise is level.
So a cosine of the readings has the variance D·s/|f|²ᵖ + σ², where D is the blur's gain in energy.
"""

import math

import numpy as np

from csimaging.core.arrays import Array

_EXPONENTS = 1.0, 1.25, 1.5, 1.75, 2.1, 2.6
_NOISE_TO_SIGNAL = np.geomspace(1e-3, 1e6, 46)
"""The values of σ² that are tried, over the median power of the blurred scene."""
_SAMPLES = 2**13
_NEAR_AXIS = 16
"""The first cosines each way, one in so many, are not fitted. A frame or an object's straight edges
give them far more power than the law allows, which would hide the noise."""


def fit_spectrum(cosines: Array, gains: Array, noise: float | None) -> tuple[float, float, float]:
    """Fit s, p and σ by maximum likelihood, and work out Wiener's filter for them.

    Args:
        cosines: The 2-D DCT of one colour's readings.
        gains: D, for each cosine.
        noise: σ, if it is known.

    Returns:
        σ, the error that the filter leaves in a pixel, and the standard deviation of its result.
    """
    power = np.square(cosines, dtype=float)
    rows, columns = ((2 * np.sin(np.pi / 2 * np.arange(n) / n)) ** 2 for n in power.shape)
    frequency = rows[:, None] + columns
    frequency[0, 0] = 1 / power.size
    off_axes = np.flatnonzero(np.outer(*(np.arange(n) > n // _NEAR_AXIS for n in power.shape)))
    some = off_axes[:: off_axes.size // _SAMPLES | 1]
    sample, fits = power.ravel()[some], []
    if not sample.any():
        return 0.0, 0.0, 0.0
    for exponent in _EXPONENTS:
        signal = gains.ravel()[some] * frequency.ravel()[some] ** -exponent
        for floor in np.median(signal) * _NOISE_TO_SIGNAL:
            whitened = np.mean(sample / (signal + floor))
            scale = noise**2 / floor if noise else whitened
            misfit = whitened / scale + math.log(scale) + np.log(signal + floor).mean()
            fits.append((misfit, exponent, floor, scale))
    _, exponent, floor, scale = min(fits)
    scene = frequency**-exponent
    shrunk = scene / (gains * scene + floor)
    return (
        math.sqrt(scale * floor),
        math.sqrt(scale * floor * shrunk.mean()),
        math.sqrt(np.mean(power * gains * shrunk**2)),
    )
