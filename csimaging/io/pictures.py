"""PNG, JPEG, BMP, GIF and WebP, through Pillow."""

import warnings
from itertools import islice
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageSequence

from csimaging.core.errors import InputError
from csimaging.io import limits, png
from csimaging.io.pixels import ALPHA_NOTE, is_grey, picture_kind, upright
from csimaging.io.variables import Array, Contents, Variable

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP")


def scan(path: Path) -> Contents:
    """The picture, upright, as grey or RGB; an animation has its frames on the last axis."""
    with warnings.catch_warnings(action="ignore"), _open(path) as image:
        limits.check_pixels(image.height, image.width)
        # The further pictures in a camera's JPEG are previews.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        limits.check_bytes((image.height, image.width, 3, count), 4)
        deep = image.format == "PNG" and png.checked_depth(path) == 16
        if deep and count > 1:
            raise InputError("16-bit animated PNG is not read. Save the frames as a TIFF stack.")
        from_palette = image.mode in ("P", "PA") or image.format == "GIF"
        bits = 16 if deep else 1 if image.mode == "1" and count == 1 else 8
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        frames = png.read_deep(path)[None] if deep else _decode(image, count, bits)

    notes = []
    if frames.shape[-1] in (2, 4):
        frames, alpha = frames[..., :-1], frames[..., -1]
        notes += [ALPHA_NOTE] if alpha.min() < 2**bits - 1 else []
    if frames.shape[-1] == 1 or (from_palette and is_grey(frames)):
        frames = frames[..., 0]
    values = upright(np.moveaxis(frames, 0, -1) if count > 1 else frames[0], orientation)
    kind = picture_kind(frames[0], count)
    variable = Variable(
        path, "picture", values.shape, values.dtype, values.copy, kind=kind, bits=bits
    )
    return Contents.of(path, [variable], notes)


def _open(path: Path) -> Image.Image:
    try:
        return Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(
            f"it is over the limit of {limits.MAX_PIXELS:,} pixels. Crop or bin it."
        ) from None


def _decode(image: Image.Image, count: int, bits: int) -> Array:
    """Frames × height × width × channels."""
    grey = image.mode in ("1", "L", "LA") and image.format != "GIF"
    mode = "1" if bits == 1 else ("L" if grey else "RGB") + "A" * image.has_transparency_data
    decoded = islice(ImageSequence.Iterator(image), count)
    frames = np.stack([np.atleast_3d(np.asarray(frame.convert(mode))) for frame in decoded])
    # Pillow's true is the byte 255, which NumPy does not always count as 1.
    return frames.view(np.uint8) > 0 if bits == 1 else frames
