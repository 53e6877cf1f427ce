"""Each format's bytes. Stacks come a frame at a time, so that memory does not grow with them."""

import math
import struct
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from csimaging.io.variables import Array

FRAMES_A_SECOND = 10


def write_npy_header(
    file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype[Any], *, fortran: bool
) -> None:
    """The header of a .npy file whose raw values follow."""
    descr = npy_format.dtype_to_descr(dtype)
    header = {"descr": descr, "fortran_order": fortran, "shape": tuple(map(int, shape))}
    npy_format.write_array_header_1_0(file, header)


def write_mat(file: BinaryIO, frames: Iterable[Array], shape: tuple[int, ...]) -> None:
    """A MAT v5 file with one single-precision variable, `scene`. A signal is a column.

    `scipy.io.savemat` would need all the frames in memory, twice over.
    """

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    int8, int32, uint32, single, matrix = 1, 5, 6, 7, 14
    size = 4 * math.prod(shape)
    header = (
        element(uint32, struct.pack("<II", single, 0))
        + element(int32, np.array((*shape, 1, 1)[: max(2, len(shape))], "<i4").tobytes())
        + element(int8, b"scene")
        + struct.pack("<II", single, size)
    )
    file.write(b"MATLAB 5.0 MAT-file, written by csimaging".ljust(116) + bytes(8) + b"\0\1IM")
    file.write(struct.pack("<II", matrix, len(header) + size + -size % 8) + header)
    for frame in frames:
        file.write(frame.astype("<f4").tobytes(order="F"))
    file.write(bytes(-size % 8))


def write_tiff(file: BinaryIO, pages: Iterable[Array], size: int) -> None:
    """Grey or RGB pages that take about `size` bytes in all."""
    import tifffile

    with tifffile.TiffWriter(file, bigtiff=size > 2**31) as tiff:
        for page in pages:
            photometric = "rgb" if page.ndim == 3 else "minisblack"
            tiff.write(page, photometric=photometric, metadata=None)


def write_gif(file: BinaryIO, frames: Iterable[Array]) -> None:
    """A looping animation of 8-bit grey or RGB frames.

    imageio would hold them all in memory, and merge neighbours that are equal.
    """
    from PIL import GifImagePlugin, Image

    for index, frame in enumerate(frames):
        colour = frame.ndim == 3  # Each such frame gets the 256 colours that suit it best.
        image = Image.fromarray(frame).quantize() if colour else Image.fromarray(frame)
        if index == 0:
            header, _ = GifImagePlugin.getheader(image.copy(), info={"loop": 0, "optimize": False})
            file.writelines(header)
        duration = 1000 // FRAMES_A_SECOND
        file.writelines(
            GifImagePlugin.getdata(image, duration=duration, include_color_table=colour)
        )
    file.write(b";")


def write_picture(file: BinaryIO, pixels: Array, suffix: str) -> None:
    """PNG, JPEG or BMP."""
    if pixels.dtype == np.uint16 and pixels.ndim == 3:  # imageio's Pillow has no 16-bit colour.
        from imagecodecs import png_encode

        file.write(png_encode(np.ascontiguousarray(pixels)))
        return
    import imageio.v3 as iio

    options: Any = {"quality": 95, "subsampling": 0} if suffix in (".jpg", ".jpeg") else {}
    file.write(iio.imwrite("<bytes>", pixels, plugin="pillow", extension=suffix, **options))
