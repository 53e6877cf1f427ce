"""What the samples of a TIFF page stand for: colours, or values in the units of an instrument."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from csimaging.io import pixels
from csimaging.io.scaling import scaled
from csimaging.io.variables import Array, Variable

_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_STRAIGHT_LINE = 0  # among ImageJ's calibration functions
_MIN_OPAQUE_SHARE = 0.75
"""In a file from tifffile, a channel labelled alpha is data if fewer of its pixels are opaque."""


def viewer(page: Any, first: Array, count: int, notes: list[str]) -> Callable[[Array], Array]:
    """A function from a page's samples to its picture, chosen from the `first` of `count` pages."""
    white = 1 if first.dtype.kind == "f" else int(2**page.bitspersample - 1)
    # By default, tifffile labels four frames as colour with alpha, and booleans as min-is-white.
    from_numpy = page.software.startswith("tifffile")
    alpha = bool(page.extrasamples) and page.extrasamples[-1] in _ALPHA
    if alpha and from_numpy and np.mean(first[..., -1] == white) < _MIN_OPAQUE_SHARE:
        notes.append("The last sample of each pixel is read as data, not as alpha.")
        alpha = False
    elif alpha and first[..., -1].min() < white:
        notes.append(pixels.ALPHA_NOTE)
    # The tag itself is asked, as tifffile reports min-is-white for pages that have none.
    inverted = page.tags.valueof("PhotometricInterpretation") == PHOTOMETRIC.MINISWHITE
    if inverted and from_numpy and first.dtype == bool:
        notes.append("The booleans are read as saved. Viewers show true as black.")
    inverted = inverted and first.dtype.kind in ("u" if from_numpy else "bu")
    # A raw file may store its values compressed by a curve, with the table that undoes it.
    palette = None
    if (curve := page.tags.valueof("LinearizationTable")) is not None:
        palette = np.array(curve, np.uint16).take(np.arange(2**16), mode="clip")[:, None]
    if page.photometric == PHOTOMETRIC.PALETTE:
        colours = page.colormap.T  # TIFF asks for 16 bits, but some writers store 8.
        palette = np.asarray(colours >> 8 if colours.max() > 255 else colours, np.uint8)
        used = palette if count > 1 else palette[np.unique(first[..., 0]).astype(np.intp)]
        palette = palette[:, :1] if pixels.is_grey(used) else palette

    def show(samples: Array) -> Array:
        samples = samples[..., :-1] if alpha else samples
        if palette is not None:
            samples = palette[samples[..., 0].astype(np.intp)]
        elif page.photometric == PHOTOMETRIC.SEPARATED:
            samples = pixels.cmyk_to_rgb(samples, white)
        elif inverted:
            samples = (white - samples).astype(samples.dtype)
        samples = samples[..., 0] if samples.shape[-1] == 1 else samples
        return pixels.upright(samples, page.tags.valueof("Orientation", 1))

    return show


def calibrated(stored: Variable, page: Any, notes: list[str]) -> Variable:
    """The values as ImageJ, or GDAL with its mark for missing data, would show them."""
    imagej, gain, offset = page.parent.imagej_metadata or {}, 1, 0
    if imagej.get("cf") == _STRAIGHT_LINE:
        gain, offset = imagej.get("c1", 1), imagej.get("c0", 0)
    has_curve = imagej.get("cf", _STRAIGHT_LINE) != _STRAIGHT_LINE or page.is_mdgel
    if has_curve or re.search('role="(scale|offset)"', page.tags.valueof("GDAL_METADATA", "")):
        notes.append(f"The calibration in the tags of {stored.name} is not applied to its values.")
    if page.photometric == PHOTOMETRIC.CFA:
        notes.append("The values are the sensor's own, with its colour mosaic and its dark level.")
    missing = page.tags.valueof("GDAL_NODATA", "").replace(",", ".").split()
    return scaled(stored, notes, gain, offset, missing)
