"""PBM, PGM and PPM: a sequence of images, each with a header of a few numbers.

imageio's Pillow would stretch 12-bit counts to 16 bits, and read the first image alone.
"""

import math
import re
from pathlib import Path

import numpy as np

from csimaging.core.arrays import describe
from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.failures import damaged
from csimaging.io.pixels import picture_kind
from csimaging.io.variables import Array, Contents, Variable

_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|%b)++(\d{1,10}+)" % _COMMENT
# The kind, the width, the height and, in all but a PBM, the greatest value or "maxval".
_HEADER = re.compile(
    rb"\s*+P(?:([14])|([2356]))%b%b(?(2)%b)(?:%b)?\s" % (_NUMBER, _NUMBER, _NUMBER, _COMMENT)
)
_PLAIN = re.compile(rb"(?:[\d\s]++|%b)*+" % _COMMENT)


def scan(path: Path) -> Contents:
    """The picture, or with several in the file, their stack."""
    with path.open("rb") as file:
        if first := _HEADER.match(file.read(2**16)):
            limits.check_pixels(int(first[4]), int(first[3]))
    limits.check_bytes([path.stat().st_size], 1)
    data, at, notes = path.read_bytes(), 0, list[str]()
    stacks: dict[tuple[tuple[int, ...], int, bool], list[Array]] = {}
    while header := _HEADER.match(data, at):
        frames, at = _images(data, header, notes)
        is_raw = header[2] in (b"5", b"6")
        stacks.setdefault((frames.shape[1:], int(header[5] or 1), is_raw), []).append(frames)
        limits.check_count(sum(map(len, stacks.values())), limits.MAX_PAGES, "pictures")
    if not stacks or re.match(rb"\s*P[1-6]\s", data[at : at + 9]):
        raise damaged("a header lacks the size of its picture")
    if left := len(data[at:].strip()):
        notes.append(f"Left out {left:,} bytes after the picture. Its header may be wrong.")
    variables = []
    for number, ((_, maxval, is_raw), parts) in enumerate(stacks.items(), 1):
        frames = _within(np.concatenate(parts), maxval, is_raw, notes)
        values = np.moveaxis(frames, 0, -1) if len(frames) > 1 else frames[0]
        kind, bits = picture_kind(frames[0], len(frames)), max(maxval, int(frames.max()))
        name = f"picture{number if number > 1 else ''}"
        variables.append(Variable.of(path, name, values, kind=kind, bits=bits.bit_length() or 1))
    return Contents.of(path, variables, notes)


def write_sample(path: Path) -> Path:
    path.write_bytes(b"P5 2 2 255 abcd")
    return path


def _images(data: bytes, header: re.Match[bytes], notes: list[str]) -> tuple[Array, int]:
    """The frames that follow a header, and where they end. As a rule there is one."""
    kind, width, height = int(header[1] or header[2]), int(header[3]), int(header[4])
    limits.check_pixels(height, width)
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    if not (size := math.prod(shape)):
        raise InputError(f"its header states a picture of {describe(shape)}, which is empty.")
    values, end = _plain(data, header) if kind <= 3 else _raw(data, header, shape)
    count, left = divmod(len(values), size)
    if not count:
        raise damaged("a part of the picture is missing")
    if count > 1 or left:
        notes.append(
            f"The header states {describe(shape)} values, but {len(values):,} follow it. They are "
            f"read as {count} of that size, which is wrong if the header is."
        )
    frames = values[: count * size].reshape(count, *shape)
    return frames == 0 if header[1] else frames, end  # In a PBM, 1 is black.


def _plain(data: bytes, header: re.Match[bytes]) -> tuple[Array, int]:
    """The values that follow a header as text, and where they end."""
    found = next(_PLAIN.finditer(data, header.end()))
    text = re.sub(_COMMENT, b"", found[0])
    if header[1]:  # The digits of a PBM need no space between them.
        return np.frombuffer(b"".join(text.split()), np.uint8) - ord("0"), found.end()
    values = np.fromstring(text.strip(), np.uint32, sep=" ")
    return values.astype(np.min_scalar_type(values.max(initial=int(header[5])))), found.end()


def _raw(data: bytes, header: re.Match[bytes], shape: tuple[int, ...]) -> tuple[Array, int]:
    """The values that follow a header as bytes, and where they end."""
    dtype, at = np.min_scalar_type(int(header[5] or 1)).newbyteorder(">"), header.end()
    row = -(-shape[1] // 8) if header[1] else math.prod(shape[1:]) * dtype.itemsize
    spare = len(data) - at - (length := shape[0] * row)
    # A header that was written as text on Windows ends in two bytes instead of one.
    if data[at - 1 : at + 1] == b"\r\n" and (spare == 1 or (spare and b"\r\n" in header[0])):
        at += 1
    count = 1 if _HEADER.match(data, at + length) else (len(data) - at) // length
    limits.check_bytes((count, *shape), 4)
    values = np.frombuffer(memoryview(data)[at : at + count * length], dtype)
    if header[1]:
        values = np.unpackbits(values.reshape(-1, row), axis=1)[:, : shape[1]].ravel()
    return values, at + count * length


def _within(frames: Array, maxval: int, is_raw: bool, notes: list[str]) -> Array:
    """Values above the header's maxval show that the header, or the order of bytes, is wrong."""
    if (top := frames.max()) <= maxval:
        return frames
    if is_raw and (swapped := frames.byteswap()).max() <= maxval:
        notes.append(
            f"The values are read as little-endian, the only way that none is over {maxval}."
        )
        return swapped
    notes.append(f"Values reach {top}, above the header's maxval of {maxval}. They may be misread.")
    return frames
