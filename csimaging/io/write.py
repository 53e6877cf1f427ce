"""Write a scene in the format that its file's suffix names."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from csimaging.io import display, encoders
from csimaging.io.atomic import atomic_write
from csimaging.io.colour import cube_picture
from csimaging.io.formats import MOVIE_SUFFIXES
from csimaging.io.outputs import check_format, output_files
from csimaging.io.variables import Array, Kind


def write_scene(
    path: str | Path,
    values: Array,
    kind: Kind,
    *,
    data_range: float | None = None,
    bits: int | None = None,
    wavelengths: ArrayLike | None = None,
) -> list[Path]:
    """Write atomically, replacing what is there, and return the files written.

    `data_range` is the value of white; without it, pictures are scaled for display. `bits` is the
    depth of the source picture, which PNG and TIFF keep; without it, TIFF is float32. A cube also
    gets a colour picture, which is in true colour if `wavelengths` gives its bands in nm.
    """
    path = Path(path)
    check_format(path, values.shape, kind)
    suffix, values = path.suffix.lower(), np.asarray(values, np.float32)
    files = output_files(path, kind)
    picture = cube_picture(values, wavelengths) if kind == "spectral" else None
    if suffix == ".hdr":
        from csimaging.io import envi

        envi.write(path, files[1], values, wavelengths)
    else:
        with atomic_write(path) as file:
            if suffix == ".npy":
                np.save(file, values)
            elif suffix == ".mat":
                encoders.write_mat(file, [values], values.shape)
            else:
                stack = values if kind in ("video", "spectral") else values[..., None]
                write_frames(file, suffix, lambda at: stack[..., at], stack.shape, data_range, bits)
    if picture is not None:
        with atomic_write(files[-1]) as file:
            encoders.write_picture(file, picture, ".png")
    return files


def write_stack(path: Path, slices: Iterable[Array], shape: tuple[int, ...]) -> None:
    """Write a plain array as .npy or .mat, from one slice of its last axis at a time."""
    check_format(path, shape, "signal")
    with atomic_write(path) as file:
        if path.suffix.lower() == ".mat":
            encoders.write_mat(file, slices, shape)
        else:
            encoders.write_npy_header(file, shape, np.dtype("<f4"), fortran=True)
            file.writelines(values.astype("<f4").tobytes(order="F") for values in slices)


def write_frames(
    file: BinaryIO,
    suffix: str,
    frame: Callable[[int], Array],
    shape: tuple[int, ...],
    data_range: float | None,
    bits: int | None,
) -> None:
    """Encode `frame(0)`, `frame(1)`, ... as TIFF pages, an animation, a movie or one picture."""
    frames = map(frame, range(shape[-1]))
    is_tiff = suffix in (".tif", ".tiff")
    size = 4 * math.prod(shape) + 256 * shape[-1]
    if is_tiff and not (bits and data_range):
        encoders.write_tiff(file, frames, size)
        return
    sample = np.stack([frame(at) for at in display.sheet_frames(shape[-1])], axis=-1)
    limits = display.display_limits(sample, data_range)
    depth = 16 if bits and bits > 8 and (is_tiff or suffix == ".png") else 8
    pages = (display.quantise(values, limits, depth) for values in frames)
    if is_tiff:
        encoders.write_tiff(file, pages, size)
    elif suffix == ".gif":
        encoders.write_gif(file, pages)
    elif suffix in MOVIE_SUFFIXES:
        from csimaging.io import movie

        movie.write(file, pages, suffix, encoders.FRAMES_A_SECOND)
    elif shape[-1] == 1:
        encoders.write_picture(file, next(pages), suffix)
    else:
        sheet = display.contact_sheet(display.quantise(sample, limits, depth))
        encoders.write_picture(file, sheet, suffix)
