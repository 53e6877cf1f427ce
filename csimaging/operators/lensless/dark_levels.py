"""The dark levels of a lensless camera's files: what the sensor reads where no light falls."""

import math

import numpy as np
import scipy

from csimaging.core.arrays import Array
from csimaging.core.convolution import Convolution
from csimaging.core.offset import fit_offset
from csimaging.operators.lensless.binning import binned, binned_kernel

_NEGLIGIBLE = 0.002
"""A dark level is left alone if it makes up less than this share of the light."""

_SPOT = 0.1
"""Corners are lit if more than a few hot pixels there reach this share of the PSF's peak."""

_CORNER_NOISE = 0.01
"""The median deviation in unlit corners is at most this share of the PSF's peak."""

_MOST_MISSING = 0.02
"""No dark level is fitted to a capture that lacks more than this share of its readings."""

_FIT_PIXELS = 2**15
"""A larger capture is binned to about this size to find its dark level."""

_LEAST_FADE = 0.02
"""The light of a flat scene must vary over the sensor by this share. Under a small blur, or a PSF
that is wider than the sensor, it does not, and a brighter scene reads as a dark level does."""

_LEAST_ERRORS = 5
"""A fitted level must be this many of its standard errors."""


def psf_dark_level(psf: Array) -> float:
    """The level in the corners of a grey PSF, if no light reaches them, and otherwise zero.

    Unlit corners hold one level and white noise that is far below the PSF's peak. The tail of a
    blur is smooth instead, and a pattern that fills the sensor varies far more.
    """
    rows, columns = (side // 12 for side in psf.shape)
    if min(rows, columns) < 3:
        return 0.0
    ends = np.s_[:rows], np.s_[-rows:]
    corners = np.stack([part for end in ends for part in (psf[end, :columns], psf[end, -columns:])])
    middle = np.median(corners)
    spread, grain = np.median(abs(corners - middle)), np.median(abs(np.diff(corners, 2)))
    if spread > grain or spread > _CORNER_NOISE * (psf.max() - middle) or psf.max() == middle:
        return 0.0
    if np.quantile(corners, 0.98) - middle > _SPOT * (psf.max() - middle):
        return 0.0
    unlit = (corner[abs(corner - middle) <= 5 * spread] for corner in corners)
    level = min(float(values.mean(dtype=float)) for values in unlit if values.size)
    mean = float(psf.mean(dtype=float))
    return level if _NEGLIGIBLE * mean < level < mean else 0.0


def capture_dark_level(y: Array, psf: Array, likely: float = 0.0) -> float:
    """The constant in a grey capture that no scene explains, or zero if none stands out.

    Light from a real scene fades towards the sensor's edges, because the PSF is cropped there. A
    constant does not, so deconvolving it gives a rough pattern. The level is the amount of that
    pattern whose removal leaves the deconvolved capture the smoothest.

    The `likely` level, that of the PSF, is preferred wherever the readings agree with it.
    """
    side = math.ceil(math.sqrt(y.size / _FIT_PIXELS))
    if min(y.shape) < 16 * side or np.mean(~np.isfinite(y)) > _MOST_MISSING:
        return 0.0
    y = binned(_filled(y), side)
    scale = float(np.abs(y).max())
    # The darkest part of the sensor bounds the level, whatever stray light adds to the fit.
    most = float(binned(y, 4).min() + np.median(np.abs(np.diff(y, 2))) / 4)
    if most <= _NEGLIGIBLE * scale:
        return 0.0
    camera = Convolution(binned_kernel(psf / np.abs(psf).sum(), side), y.shape)
    rho, ones = 0.01 * float(np.median(camera.diagonal)), np.ones(y.shape, np.float32)

    light = camera.forward(ones)
    if np.median(np.abs(light - np.median(light))) < _LEAST_FADE * np.median(light):
        return 0.0

    def slopes(readings: Array) -> Array:
        x = camera.adjoint(camera.solve_damped(readings.astype(np.float32), rho, steps=100))
        return np.concatenate([np.diff(x, axis=axis).ravel() for axis in (0, 1)], dtype=float)

    # What deconvolution makes of the scene's mean brightness is no evidence.
    flat = slopes(light)
    flat /= np.linalg.norm(flat) or 1

    def unexplained(readings: Array) -> Array:
        rough = slopes(readings)
        return np.asarray(rough - flat * (flat @ rough))[:, None]

    level, error = fit_offset(unexplained, y / scale)
    level, error = min(level * scale, most), error * scale
    if _NEGLIGIBLE * scale / 4 < likely <= most and abs(level - likely) < min(3 * error, level):
        return likely
    return level if level > max(_LEAST_ERRORS * error, _NEGLIGIBLE * scale) else 0.0


def _filled(y: Array) -> Array:
    """The readings, with the nearest finite one in the place of each that is not."""
    if (missing := ~np.isfinite(y)).any():
        nearest = scipy.ndimage.distance_transform_edt(missing, None, False, return_indices=True)
        return np.asarray(y[tuple(nearest)])
    return y
