"""What a lensless camera's files say of its binning, and their PSF made to suit the capture."""

import math

import numpy as np

from csimaging.core.arrays import (
    Array,
    Shape,
    as_picture,
    checked_shape,
    describe,
    finite_array,
    length,
)
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.operators._shared.bayer import Bayer, filters_of
from csimaging.operators.lensless.dark_levels import psf_dark_level

_SMOOTHER = 0.8
"""Undoing a mosaic leaves no more than this share of a PSF's roughness."""
_LARGE_SENSOR, _BINNED_PIXELS = 2**20, 2**19
"""A capture in a file of more pixels than the first is binned to at most the second."""


def binning_for(sensor: Shape, clues: Clues) -> int:
    """The binning that a given shape or the truth implies, or else what suits the sensor."""
    if wanted := clues.options.get("shape") or clues.scene:
        binning = max(sensor[0] // wanted[0], 1)
        if (sensor[0] // binning, sensor[1] // binning) == tuple(wanted[:2]):
            return binning
        if "shape" in clues.options:
            raise InputError(
                f"A lensless capture of {describe(sensor)} shows a scene of the same shape, or one "
                f"that is a whole number of times smaller, not {describe(wanted)}. Leave --shape "
                "out, or give --operator lensless:binning=N."
            )
    if (pixels := sensor[0] * sensor[1]) <= _LARGE_SENSOR:
        return 1
    binning = math.ceil(math.sqrt(pixels / _BINNED_PIXELS))
    binning += binning % 2 if clues.options.get("bayer") else 0
    clues.notes.append(
        f"Binned the large sensor {binning}×{binning}. For every pixel, give "
        "--operator lensless:binning=1."
    )
    return binning


def psf_for(sensor: Shape, binning: int, clues: Clues) -> Array:
    """The given PSF, made to suit a capture of this shape."""
    psf = checked_psf(clues.options["psf"], binning)
    if psf.ndim > len(sensor):
        clues.notes.append("The capture is grey, so the PSF's colours were averaged.")
        psf = psf.mean(axis=2)
    if psf.shape[:2] == sensor[:2]:
        return psf
    sizes = f"The PSF is {describe(psf.shape[:2])} and the capture {describe(sensor[:2])}."
    if psf.shape[:2] == sensor[1::-1]:
        raise InputError(f"{sizes} Turn or transpose one of them, so that they lie the same way.")
    clues.notes.append(f"{sizes} Took the PSF to be centred, with pixels of the same size.")
    if binning == 1:
        return psf
    # Binning may leave rows over, and only the PSF's shape can tell the camera of them.
    margins = [(0, 0)] * psf.ndim
    for axis in (0, 1):
        before = max(sensor[axis] // 2 - psf.shape[axis] // 2, 0)
        margins[axis] = before, max(sensor[axis] - psf.shape[axis] - before, 0)
    return np.pad(psf, margins)


def without_mosaic(psf: Array, bayer: Bayer, notes: list[str]) -> Array:
    """A PSF in colour, if the raw one shows the sensor's mosaic: it is then smoother without."""
    light, filters = psf - psf_dark_level(psf), filters_of(bayer, *psf.shape)
    gains = np.einsum("ij,ijc->c", light, filters) / filters.sum(axis=(0, 1)).clip(1)
    if gains.min() <= 0:
        return psf
    grey = light / (filters @ gains)
    if length(np.diff(grey, 2)) * light.mean() > _SMOOTHER * length(np.diff(light, 2)):
        return psf
    notes.append("Took the PSF to be a raw mosaic too, and the colour of its light to be white.")
    return np.asarray(grey[..., None] * gains)


def checked_sides(shape: Shape, name: str) -> Shape:
    sides = checked_shape(shape)
    if len(sides) < 2 or sides[2:] not in ((), (3,)):
        raise InputError(
            f"A lensless camera's {name} must be H×W, or H×W×3 in colour, not {describe(sides)}."
        )
    return sides


def checked_psf(psf: Array, binning: int) -> Array:
    psf = as_picture(finite_array(psf, "PSF"))
    psf = psf[..., 0] if psf.shape[2:] == (1,) else psf
    if min(checked_sides(psf.shape, "PSF")[:2]) < binning:
        raise InputError(f"A binning of {binning} is wider than the PSF. Give a smaller one.")
    if not psf.any(axis=(0, 1)).all():
        raise InputError("The PSF is blank, at least in one colour. Check its file.")
    return psf
