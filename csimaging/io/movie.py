"""MP4 and AVI, through PyAV, which the optional extra `video` installs."""

import mmap
import re
import struct
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.atomic import temporary_file
from csimaging.io.failures import damaged
from csimaging.io.mapped import mapped
from csimaging.io.pixels import gap_notes, is_grey, upright
from csimaging.io.variables import Array, Contents

# Where an AVI states a video's size and codec, and where an MP4 states its codec.
_CODEC = re.compile(
    rb"strh.{4}vids.*?strf.{8}(?P<size>.{8}).{4}(.{4})|hdlr.{8}vide.*?stsd.{12}(.{4})", re.DOTALL
)


def scan(path: Path) -> Contents:
    """The frames, as H×W×T if they are grey and otherwise as H×W×3×T.

    A codec cannot jump to any frame, so they are all unpacked into a temporary file.
    """
    _check_length(path)
    notes = list[str]()
    expected, spool, count, grey = _survey(path, notes), temporary_file(), 0, True
    for pixels, depth in _frames(path, notes):
        count, bits, grey = count + 1, depth, grey and is_grey(pixels)
        limits.check_bytes((*pixels.shape[:2], 3, count), 1)
        spool.write(pixels.tobytes())
    if not count:
        raise damaged("none of its frames can be decoded")
    if count < expected:
        notes.append(f"Only {count:,} of {expected:,} frames could be decoded.")
    spool.flush()

    def view() -> Array:
        frames = np.moveaxis(
            np.memmap(spool, pixels.dtype, "r", shape=(count, *pixels.shape)), 0, -1
        )
        return frames[:, :, 0] if grey else frames

    video = mapped(path, "video", view, view().shape, dtype=pixels.dtype, kind="video", bits=bits)
    weakref.finalize(view, spool.close)
    return Contents.of(path, [video], list(dict.fromkeys(notes)))


def write(file: BinaryIO, frames: Iterable[Array], suffix: str, rate: int) -> None:
    """8-bit grey or RGB frames, `rate` a second: H.264 in an MP4, and uncompressed in an AVI."""
    with av.open(file, "w", suffix[1:]) as movie:
        stream: Any = movie.add_stream("libx264" if suffix == ".mp4" else "rawvideo", rate)
        codec = stream.codec_context
        for index, pixels in enumerate(frames):
            if index == 0:
                codec.height, codec.width = pixels.shape[:2]
                # Most players want colour at half the resolution, which needs even sides.
                halved = "yuv444p" if codec.height % 2 or codec.width % 2 else "yuv420p"
                codec.pix_fmt = halved if suffix == ".mp4" else "bgr24"
                codec.options = {"crf": "12"} if suffix == ".mp4" else {}
            layout = "rgb24" if pixels.ndim == 3 else "gray"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), layout)
            movie.mux(stream.encode(frame))
        movie.mux(stream.encode())


def write_sample(path: Path) -> Path:
    with path.open("wb") as file:
        write(file, [np.eye(4, dtype=np.uint8)], ".avi", 1)
    return path


def _check_length(path: Path) -> None:
    """Refuse a file that ends within a part that holds frames, or their index."""
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        while len(start := file.read(16)) == 16:
            if is_avi := start.startswith(b"RIFF"):
                length = 8 + int.from_bytes(start[4:8], "little")
            elif (length := int.from_bytes(start[:4])) == 1:
                length = int.from_bytes(start[8:])
            # An AVI's writer may count the header too, or leave the greatest length in it.
            has_frames = length < 2**32 if is_avi else start[4:8] in (b"mdat", b"moov", b"moof")
            if (at := at + length) > size + 8 * is_avi and has_frames:
                raise damaged("frames are missing")
            if length < 8 or at > size:
                return
            file.seek(at)


@contextmanager
def _video(path: Path) -> Iterator[tuple[Any, Any]]:
    """The open movie, and its largest video. Cover art does not count as a video."""
    # Before version 19, PyAV fails on a title that is not UTF-8, unless it is told otherwise.
    lenient: Any = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    with path.open("rb") as file:
        container = "avi" if file.peek(4).startswith(b"RIFF") else "mp4"
        with av.open(file, "r", container, **lenient) as movie:
            cover = av.stream.Disposition.attached_pic
            if not (videos := [it for it in movie.streams.video if not it.disposition & cover]):
                raise InputError("it holds no video. Name a movie that does.")
            yield movie, max(videos, key=lambda it: np.prod(_size(it)))


def _size(stream: Any) -> tuple[int, int]:
    return (codec.height, codec.width) if (codec := stream.codec_context) else (0, 0)


def _survey(path: Path, notes: list[str]) -> int:
    """Count the frames without decoding any, and check the limits and the timing."""
    with _video(path) as (movie, stream):
        limits.check_pixels(*(size := _size(stream)))
        if (others := len(movie.streams.video) - 1) > 0:
            notes.append(f"Took the largest video in the file, and left out {others} more.")
        # An AVI counts its frames from 0, in the order in which they are stored.
        is_avi, times = movie.format.name == "avi", []
        for packet in movie.demux(stream):
            if packet.is_corrupt:
                raise damaged("frames are missing")
            if packet.size and not packet.is_discard:  # Trimming hides frames, and keeps them.
                times.append((packet.dts if is_avi else packet.pts) or 0)
                limits.check_bytes((*size, 3, len(times)), 1)
    notes += gap_notes(sorted(times), start=0 if is_avi else None)
    return len(times)


def _frames(path: Path, notes: list[str]) -> Iterator[tuple[Array, int | None]]:
    """Each frame as height × width × channels, and the bits of its samples."""
    with _video(path) as (movie, stream):
        if not stream.codec_context:
            yield from _without_decoder(path, movie.demux(stream))
            return
        stream.codec_context.options = {"max_pixels": str(limits.MAX_PIXELS)}
        for index, frame in enumerate(movie.decode(stream)):
            if index == 0:
                height, width, orientation = frame.height, frame.width, _orientation(frame, notes)
                layout, bits = _layout(frame.format)
            if (frame.height, frame.width) != (height, width):
                notes.append(f"The frames change size. All are scaled to {height}×{width}.")
            if frame.is_corrupt:
                notes.append("Some frames are damaged, and the decoder has patched them.")
            pixels = frame.to_ndarray(width=width, height=height, format=layout)
            yield np.atleast_3d(upright(pixels, orientation)), bits


def _layout(stored: Any) -> tuple[str, int | None]:
    """The format of grey or RGB pixels that keeps every bit of those `stored`, and their bits."""
    bits, is_single = max(part.bits for part in stored.components), len(stored.components) == 1
    if bits <= 8 or stored.is_bayer:
        return "rgb24", 8
    if bits > 16:
        return "grayf32le" if is_single else "gbrpf32le", None
    return f"{'gray' if is_single else 'gbrp'}{bits}le", bits


def _orientation(frame: Any, notes: list[str]) -> int:
    """How the movie's display matrix turns and mirrors it, as an EXIF orientation."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist()
    if a and b:
        notes.append("Players show the movie tilted. It is turned by whole right angles only.")
    turned = abs(b) > abs(a)
    across, down = (c, b) if turned else (a, d)
    return int(4 * turned + [[1, 4], [2, 3]][across < 0][down < 0])


def _without_decoder(path: Path, packets: Iterable[Any]) -> Iterator[tuple[Array, int]]:
    """The frames of Y16, the plain 16-bit grey of many cameras. Any other codec is refused."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        size, *names = found.groups(b"") if (found := _CODEC.search(data)) else (b"", b"?")
    if (name := b"".join(names).decode("latin-1").strip()) != "Y16" or not size:
        raise InputError(
            f"its codec, {name!r}, is not supported. Export it from the program that made it as an "
            "uncompressed AVI, or as a TIFF stack."
        )
    width, height = map(abs, struct.unpack("<ii", size))
    for packet in filter(lambda packet: packet.size, packets):
        yield np.frombuffer(packet, "<u2").reshape(height, -1, 1)[:, :width].copy(), 16
