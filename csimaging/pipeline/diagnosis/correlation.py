"""Where, and how strongly, a mask's fine pattern shows in a snapshot.

A scene is smooth beside a mask, so a snapshot's fine texture is mostly the mask's.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter

from csimaging.core.arrays import Array, inner
from csimaging.pipeline.diagnosis.aperture import Aperture
from csimaging.pipeline.diagnosis.evidence import threshold

_FINE = 7
"""Texture is what differs from the mean of this many pixels."""

_TILE = 8
"""Sums over tiles of this side count as independent."""


def texture_spectrum(image: Array, aperture: Aperture) -> Array:
    """The spectrum of the image's texture, evened out so that no bright edge dominates.

    Nothing is filtered along a dispersion, where it would blur one band into the next.
    """
    size = [_FINE, _FINE]
    if aperture.step:
        size[aperture.axis] = 1
    fine = image - uniform_filter(image, size)
    energy = np.abs(uniform_filter(fine * fine, 2 * _FINE + 1))
    even = fine / np.sqrt(energy + 0.1 * energy.mean() + 1e-10)
    return np.asarray(fft.rfft2(even, aperture.sensor))


def matches(snapshot_spectrum: Array, aperture: Aperture) -> Array:
    """For every circular shift of one copy of the pattern, the z-score of its match.

    This is a Wiener deconvolution by the pattern, so a blurred or striped mask gives a sharp peak.
    """
    pattern = texture_spectrum(aperture.pattern, aperture)
    power = pattern.real**2 + pattern.imag**2
    ratio = snapshot_spectrum * pattern.conj() / (power + power.mean() + 1e-20)
    scores = fft.irfft2(ratio, aperture.sensor)
    return np.asarray(scores / (scores.std() or 1))


def is_absent(snapshot: Array, light: Array) -> bool:
    """Whether the snapshot surely lacks the texture of `light`, and has another in its place.

    Through the right mask, the snapshot's texture is the local brightness times the light's, plus
    terms that average out. A dark or tiny snapshot cannot rule that out, and so is not accused.
    """
    smooth, smooth_light = uniform_filter(snapshot, _FINE), uniform_filter(light, _FINE)
    fine, fine_light = snapshot - smooth, light - smooth_light
    predicted = fine_light * smooth / np.maximum(smooth_light, 0.1 * light.mean())
    terms = fine * fine_light
    for axis in (0, 1):
        terms = np.add.reduceat(terms, np.arange(0, terms.shape[axis], _TILE), axis)
    most = float(terms.sum()) + threshold() * inner(terms, terms) ** 0.5
    textured = inner(fine, fine) > inner(predicted, predicted) / 25
    return textured and terms.size >= 9 and most < 0.75 * inner(predicted, fine_light)
