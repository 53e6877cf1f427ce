"""PNG, JPEG, BMP, GIF and WebP, through imageio.

Its Pillow would cut a 16-bit colour PNG to 8 bits, refuse a JPEG of more than 8, and mix up the
palettes of a GIF that starts with all 256 greys. Those three go through imagecodecs.
"""

import math
import struct
import warnings
import zlib
from itertools import islice
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from PIL.Image import DecompressionBombError

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.failures import damaged
from csimaging.io.pixels import ALPHA_NOTE, gap_notes, is_grey, picture_kind, upright
from csimaging.io.variables import Array, Contents, Variable

_PNG_CHANNELS = {2: 3, 4: 2, 6: 4}  # by the type of colour; grey and a palette have one
# The first row and column of each pass over an interlaced picture, and its steps down and across.
_PNG_PASSES = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
_PNG_PASSES += [(1, 0, 2, 1)]
_JPEG_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}  # the markers that state size and depth


def scan(path: Path) -> Contents:
    """The picture, upright, as grey or RGB; an animation has its frames on the last axis."""
    limits.check_bytes([path.stat().st_size], 1)
    data, notes = path.read_bytes(), list[str]()
    is_jpeg = data.startswith(b"\xff\xd8")
    bits = _png_bits(data, notes) if data[1:4] == b"PNG" else _jpeg_bits(data) if is_jpeg else 8
    if is_jpeg and bits != 8:
        frames, facts = [_by_imagecodecs("jpeg8", data)], dict[str, Any]()
    else:
        with warnings.catch_warnings(action="ignore"), _open(data) as file:
            frames, facts = _decode(file, data, bits, notes)
    stack, mode = np.stack([np.atleast_3d(frame) for frame in frames]), facts.get("mode")
    if mode == "1" and len(stack) == 1:
        stack, bits = stack > 0, 1
    if stack.shape[-1] in (2, 4):
        stack, alpha = stack[..., :-1], stack[..., -1]
        notes += [ALPHA_NOTE] if alpha.min() < 2**bits - 1 else []
    if stack.shape[-1] == 1 or ((mode == "P" or data[:3] == b"GIF") and is_grey(stack)):
        stack = stack[..., 0]
    values = np.moveaxis(stack, 0, -1) if len(stack) > 1 else stack[0]
    values, kind = upright(values, facts.get("Orientation", 1)), picture_kind(stack[0], len(stack))
    return Contents.of(path, [Variable.of(path, "picture", values, kind=kind, bits=bits)], notes)


def write_sample(path: Path) -> Path:
    iio.imwrite(path, np.eye(4, dtype=np.uint8), plugin="pillow", extension=".png", format="PNG")
    return path


def _open(data: bytes) -> Any:
    try:
        return iio.imopen(data, "r", plugin="pillow")
    except OSError as error:
        if isinstance(error.__cause__, DecompressionBombError):
            limit = f"{limits.MAX_PIXELS:,} pixels"
            raise InputError(f"it is over the limit of {limit}. Crop or bin it.") from None
        raise


def _decode(file: Any, data: bytes, bits: int, notes: list[str]) -> tuple[list[Array], Any]:
    """The frames, and the metadata of the first."""
    count, height, width = file.properties(index=...).shape[:3]
    count = 1 if data.startswith(b"\xff\xd8") else count  # A camera's further JPEGs are previews.
    limits.check_pixels(height, width)
    limits.check_bytes((height, width, 3, count), 4)
    # A BMP has no orientation, and before Pillow 13, asking for that fails on its palette.
    facts = file.metadata(index=0, exclude_applied=data.startswith(b"BM"))
    mode, is_gif = facts["mode"], data.startswith(b"GIF")
    if bits == 16:
        if count > 1:
            raise InputError("16-bit animated PNG is not read. Save the frames as a TIFF stack.")
        return [file.read(index=0) if mode[0] == "I" else _by_imagecodecs("png", data)], facts
    wanted = "L" if mode in ("1", "L", "LA") and not is_gif else "RGB"
    decoded = file.iter(mode=wanted + "A" * ("A" in mode or "transparency" in facts))
    if is_gif and mode == "L" and count > 1:
        decoded = _by_imagecodecs("gif", data)
    # An animated PNG may start with a still for viewers that cannot animate.
    first, frames, times = int(count > 1 and facts.get("default_image", False)), [], [0]
    for index, frame in islice(enumerate(decoded), first, count):
        frames.append(frame)
        times.append(times[-1] + file.metadata(index=index).get("duration", 0))
    notes += gap_notes(times[:-1])
    return frames, facts


def _by_imagecodecs(codec: str, data: bytes) -> Array:
    import imagecodecs

    with limits.logged("imagecodecs"):
        return np.asarray(getattr(imagecodecs, f"{codec}_decode")(data))


def _png_bits(data: bytes, notes: list[str]) -> int:
    """The depth at which a PNG is read, if it is whole. Pillow would leave lost rows black."""
    chunks, at = dict[bytes, list[bytes]](), 8
    while at + 12 <= len(data) and b"IEND" not in chunks:
        size, name = struct.unpack_from(">I4s", data, at)
        chunks.setdefault(name, []).append(data[at + 8 : (at := at + 12 + size) - 4])
    width, height, depth, colour, interlaced = struct.unpack_from(">IIBBxxB", data, 16)
    limits.check_pixels(height, width)
    pixel, needed = depth * _PNG_CHANNELS.get(colour, 1), 0
    for top, left, down, across in _PNG_PASSES if interlaced else [(0, 0, 1, 1)]:
        if row := math.ceil(len(range(left, width, across)) * pixel / 8):
            needed += len(range(top, height, down)) * (1 + row)
    limits.check_bytes([needed], 1)
    # Asking for more lets zlib reach the end of the stream, where it checks its sum.
    if len(zlib.decompressobj().decompress(b"".join(chunks.get(b"IDAT", [])), needed + 1)) < needed:
        raise damaged("a part of the picture is missing")
    if b"pCAL" in chunks:
        notes.append("The picture's calibration (pCAL) is not applied to its values.")
    return 16 if depth == 16 else 8


def _jpeg_bits(data: bytes) -> int:
    """The depth of a JPEG's samples, if it is within the limits."""
    at = 2
    while (at := data.find(b"\xff", at)) >= 0 and at + 9 < len(data):
        marker, size, bits, height, width = struct.unpack_from(">BHBHH", data, at + 1)
        if marker in _JPEG_FRAMES:
            limits.check_pixels(height, width)
            if bits != 8 and b"\xff\xd9" not in data[at:]:
                raise damaged("a part of the picture is missing")
            return int(bits)
        at += 1 if marker in (0, 0xFF) else 2 + size
    return 8
