"""The stored samples of a TIFF page.

On its own, tifffile lacks LZW and unpacks deflate without a bound. Pillow has both through libtiff,
but cuts 16-bit colour to 8 bits and lacks float64. So Pillow is handed each strip or tile as plain
bytes, and the samples are put together here.
"""

import struct
from io import BytesIO
from itertools import product
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PREDICTOR

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.variables import Array

_LOSSLESS = "NONE LZW ADOBE_DEFLATE DEFLATE PACKBITS CCITTFAX4 LZMA ZSTD"
_COMPRESSIONS = {COMPRESSION[name] for name in _LOSSLESS.split()}


def read_samples(page: Any) -> Array:
    """Height × width × samples."""
    planes, depth, height, width, channels = page.shaped
    rows, columns = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    )
    _check(page, rows, columns)
    if page.dtype is None or depth > 1:
        raise InputError("its samples are not read. Save it with 8, 16 or 32-bit pages.")
    samples = np.empty((height, width, planes, channels), page.dtype)
    corners = product(range(planes), range(0, height, rows), range(0, width, columns))
    file = page.parent.filehandle
    for (plane, y, x), offset, size in zip(
        corners, page.dataoffsets, page.databytecounts, strict=True
    ):
        file.seek(offset)
        target = samples[y : y + rows, x : x + columns, plane]
        shape = (rows if page.is_tiled else len(target), columns, channels)
        data = _unpack(page, file.read(min(size, file.size)), shape)
        target[:] = _values(page, data, shape)[: target.shape[0], : target.shape[1]]
    return samples.reshape(height, width, -1)


def _check(page: Any, rows: int, columns: int) -> None:
    limits.check_pixels(page.imagelength, page.imagewidth)
    limits.check_pixels(rows, columns)
    limits.check_bytes(page.shaped, max(4, page.bitspersample // 8))
    limits.check_packing(page.size * page.bitspersample // 8, page.parent.filehandle.size)
    if page.compression not in _COMPRESSIONS:
        name = getattr(page.compression, "name", page.compression)
        raise InputError(
            f"its compression, {name}, is not read. Save it with LZW, deflate or none."
        )


def _unpack(page: Any, data: bytes, shape: tuple[int, int, int]) -> Array:
    """The bytes of one strip or tile, a row of them for each row of pixels."""
    rows, row_bits = shape[0], shape[1] * shape[2] * page.bitspersample
    row_bytes = (row_bits + 7) // 8
    if page.compression != COMPRESSION.NONE:
        from PIL import TiffImagePlugin

        limits.check_packing(rows * row_bytes, len(data))
        width, bits = (row_bits, 1) if page.bitspersample == 1 else (row_bytes, 8)
        # Width, height, bits, compression, black is zero, fill order, offset, rows and size.
        tags = {256: width, 257: rows, 258: bits, 259: page.compression, 262: 1}
        tags |= {266: page.fillorder, 273: 8, 278: rows, 279: len(data)}
        entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        directory = struct.pack("<H", len(tags)) + entries + bytes(4)
        wrapped = b"II*\0" + struct.pack("<I", 8 + len(data)) + data + directory
        data = TiffImagePlugin.TiffImageFile(BytesIO(wrapped)).tobytes()
    elif page.fillorder == 2:
        data = np.packbits(
            np.unpackbits(np.frombuffer(data, np.uint8)), bitorder="little"
        ).tobytes()
    return np.frombuffer(data, np.uint8, rows * row_bytes).reshape(rows, row_bytes)


def _values(page: Any, data: Array, shape: tuple[int, int, int]) -> Array:
    """Samples from bytes, with the predictor undone."""
    dtype: np.dtype[Any] = page.dtype
    bits, (rows, columns, channels) = page.bitspersample, shape
    if bits != 8 * dtype.itemsize and dtype.kind in "bu":
        digits = np.unpackbits(data, axis=1, count=columns * channels * bits).reshape(*shape, bits)
        return np.asarray(digits @ (1 << np.arange(bits, dtype=f"u{dtype.itemsize}")[::-1]), dtype)
    if page.predictor == PREDICTOR.FLOATINGPOINT:  # Differences of bytes, the high bytes first.
        data = data.reshape(rows, -1, channels).cumsum(axis=1, dtype=np.uint8)
        data = data.reshape(rows, dtype.itemsize, -1).swapaxes(1, 2).copy()
        return data.view(dtype.newbyteorder(">")).reshape(shape)
    values = data.view(dtype.newbyteorder(page.parent.byteorder)).reshape(shape)
    if page.predictor == PREDICTOR.HORIZONTAL:
        unsigned = f"u{dtype.itemsize}"
        return values.astype(dtype).view(unsigned).cumsum(axis=1, dtype=unsigned).view(dtype)
    if page.predictor != PREDICTOR.NONE:
        raise InputError("its predictor is not read. Save it with no predictor.")
    return values
