"""TIFF pictures and stacks, through tifffile and imagecodecs, a page at a time."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from threading import RLock
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from csimaging.core.errors import InputError
from csimaging.io import limits, pixels
from csimaging.io.failures import damaged
from csimaging.io.tiff_values import calibrated, viewer
from csimaging.io.variables import Array, Contents, Variable, gather

_MODELS = "MINISWHITE MINISBLACK PALETTE CFA LINEAR_RAW RGB SEPARATED".split()  # noqa: SIM905
_MAX_SUBIFDS = 16  # searched for the full picture under a thumbnail


@dataclass
class _Stack:
    """Pages that make one variable."""

    name: str
    first: Any  # the page whose tags hold for all
    pages: list[Callable[[], Array]]  # Each reads its stored samples.
    order: Array | None = None  # of a hyperstack: the pages' numbers, by channel, depth and time
    array_shape: tuple[int, ...] = ()  # of the NumPy array that tifffile saved as these pages


def scan(path: Path) -> Contents:
    """A variable for each named series or size of page, with the pages on its last axis."""
    with limits.logged("tifffile") as log, _open(path) as tiff:
        count = sum(1 for _ in islice(tiff.pages, limits.MAX_PAGES + 1))
        limits.check_count(count, limits.MAX_PAGES, "pages")
        for record in log:  # tifffile only logs a broken chain of pages, and reads fewer.
            if record.levelno >= logging.ERROR and "TiffPages" in record.getMessage():
                raise damaged("its chain of pages is broken")
        reader = _Reader(path, tiff)
        stacks = _pictures(_merged(_series(tiff) or _pages(tiff)), reader.notes)
        if (tiff.imagej_metadata or {}).get("images", 0) > sum(len(it.pages) for it in stacks):
            raise damaged("it has fewer pages than it claims")
        variables = [calibrated(reader.variable(it), it.first, reader.notes) for it in stacks]
        return Contents.of(path, variables, reader.notes)


def write_sample(path: Path) -> Path:
    tifffile.imwrite(path, np.eye(4, dtype=np.uint8), compression="lzw")
    return path


def _open(path: Path) -> Any:
    """The file on its own: a series that goes on in other files is read as plain pages."""
    alone: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False}
    with tifffile.TiffFile(path, **alone) as tiff:
        if len(set(re.findall(r"urn:uuid:[\w-]+", tiff.ome_metadata or ""))) > 1:
            alone["is_ome"] = False
    return tifffile.TiffFile(path, **alone)


def _pages(tiff: Any) -> Iterator[_Stack]:
    def read(index: int) -> Any:
        return _decoded(tiff.pages.get(index))

    for index in range(len(tiff.pages)):
        yield _Stack("", page := tiff.pages.get(index), [partial(read, index)])
        # A camera's raw file has its picture below the thumbnail.
        for below in islice(page.pages or (), _MAX_SUBIFDS) if page.is_reduced else ():
            yield _Stack("", below, [partial(_decoded, below)])


def _series(tiff: Any) -> list[_Stack]:
    """The series that the file's metadata describes, or none if that does not fit its pages."""

    def read(series: Any, index: int) -> Any:
        if not series.is_truncated:
            return _decoded(series[index]).reshape(series.keyframe.shaped)
        page = series.keyframe  # The only one with tags, as in ImageJ's stacks of over 4 GiB.
        dtype, offset = tiff.byteorder + page.dtype.char, series.dataoffset + index * page.nbytes
        tiff.filehandle.seek(offset)
        return tiff.filehandle.read_array(dtype, page.size).reshape(page.shaped)

    for sizes in re.findall(r"<Pixels [^>]*", tiff.ome_metadata or ""):
        claimed = math.prod(map(int, re.findall(r'Size[ZCT]="(\d+)"', sizes)))
        limits.check_count(claimed, limits.MAX_PAGES, "pages")
    stacks = []
    for series in tiff.series if tiff.flags & {"shaped", "ome", "imagej", "stk"} else ():
        count = series.size // series.keyframe.size
        limits.check_count(count, limits.MAX_PAGES, "pages")
        if series.kind == "generic" or (series.kind == "ome" and None in list(series)):
            return []
        stack = _Stack(
            series.name, series.keyframe, [partial(read, series, n) for n in range(count)]
        )
        outer = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) == count)
        if outer > 1:
            rank = [{"C": 0, "S": 0, "T": 2}.get(axis, 1) for axis in series.axes[:outer]]
            axes = sorted(range(outer), key=lambda axis: (rank[axis], -axis))
            stack.order = np.arange(count).reshape(series.shape[:outer]).transpose(axes)
        if series.kind == "shaped" and series.axes[0] == "Q" and len(tiff.series) == 1:
            stack.array_shape = series.shape
        stacks.append(stack)
    return stacks if sum(len(stack.pages) for stack in stacks) >= len(tiff.pages) else []


def _merged(stacks: Iterable[_Stack]) -> list[_Stack]:
    """Pages of one size and type join up, unless their names differ."""
    merged: dict[Any, _Stack] = {}
    for number, stack in enumerate(stacks):
        page = stack.first
        stack.name = "" if re.fullmatch(r"Image:?\d+", stack.name) else stack.name  # a writer's own
        # Single pages named frame1, frame2, … are one stack too.
        stem = stack.name.rstrip("0123456789") if len(stack.pages) == 1 else stack.name
        kind = stem, page.shaped, page.dtype, page.photometric, _is_preview(page)
        first = merged.setdefault(kind if stack.order is None else number, stack)
        if first is not stack:
            first.pages += stack.pages
        limits.check_count(len(merged), 1000, "series or sizes of page")
    return list(merged.values())


def _pictures(stacks: list[_Stack], notes: list[str]) -> list[_Stack]:
    """The stacks, each with a name of its own, and without previews unless there is no other."""
    if main := [it for it in stacks if not _is_preview(it.first)]:
        stacks = main
    elif stacks:
        notes.append("The file marks its picture as a preview, so a larger one may exist.")
    for at, stack in enumerate(stacks):
        taken = not stack.name or any(stack.name == other.name for other in stacks[:at])
        stack.name = f"{stack.name or 'picture'}{at + 1 if taken and at else ''}"
    return stacks


def _is_preview(page: Any) -> bool:
    """Whether it is a thumbnail, or a mask of transparency."""
    return bool(page.is_reduced or page.is_mask)


class _Reader:
    """Reads pages as a viewer shows them. The file is open only while one is read."""

    def __init__(self, path: Path, tiff: Any) -> None:
        self._path, self._tiff, self._lock = path, tiff, RLock()
        self.notes: list[str] = []

    def variable(self, stack: _Stack) -> Variable:
        page, count = stack.first, len(stack.pages)
        _check(page, count)
        samples = _samples(stack.pages[0]())
        bits = page.bitspersample if samples.dtype.kind in "bu" else None
        bits = 16 if "LinearizationTable" in page.tags else bits
        bits = bits if bits and bits <= 16 else None
        if pixels.frames_are_last(shape := stack.array_shape):
            self.notes.append(pixels.LAST_AXIS_NOTE)

            def array() -> Array:
                with self._opened():
                    return np.reshape([read() for read in stack.pages], shape)

            return Variable(
                self._path, stack.name, shape, page.dtype, array, kind="video", bits=bits
            )

        show = viewer(page, samples, count, self.notes)
        frame = show(samples)
        order = np.arange(count) if stack.order is None else stack.order

        def load(numbers: Array) -> Array:
            with self._opened():
                if not numbers.ndim:
                    return show(_samples(stack.pages[numbers]()))
                sides = frame.shape + numbers.shape
                return gather(lambda at: load(numbers[..., at]), sides, frame.dtype)

        order = order.squeeze()
        return Variable(
            self._path,
            stack.name,
            frame.shape + order.shape,
            frame.dtype,
            partial(load, order),
            (lambda index: load(order[..., index])) if count > 1 else None,
            kind=pixels.picture_kind(frame, count) if frame.shape[2:] != (4,) else None,
            bits=8 if page.photometric == PHOTOMETRIC.PALETTE else bits,
        )

    @contextmanager
    def _opened(self) -> Iterator[None]:
        with self._lock, limits.logged("tifffile"):
            file = self._tiff.filehandle
            was_closed = file.closed
            file.open()
            try:
                yield
            finally:
                if was_closed:
                    file.close()


def _check(page: Any, count: int) -> None:
    limits.check_pixels(page.imagelength, page.imagewidth)
    limits.check_pixels(page.tilelength, page.tilewidth)
    limits.check_bytes(page.shaped, max(4, page.bitspersample // 8))
    limits.check_packing(count * page.size * page.bitspersample // 8, page.parent.filehandle.size)
    is_jpeg = page.compression == COMPRESSION.JPEG  # Its decoder gives RGB.
    known = is_jpeg or page.photometric in [PHOTOMETRIC[name] for name in _MODELS]
    if not known or page.dtype is None or page.imagedepth > 1:
        raise InputError("its kind of pixel is not read. Save it as plain grey or RGB pages.")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"its compression, {getattr(page.compression, 'name', page.compression)}, is not "
            "supported. Save it with none or with LZW, or convert a camera's raw file to DNG."
        )
    if len(page.dataoffsets) < math.prod(page.chunked):  # tifffile would fill in zeros.
        raise damaged("a part of the picture is missing")


def _decoded(page: Any) -> Any:
    _check(page.keyframe, 1)
    # Decoders fill in what is lost. Some writers overstate the length of uncompressed data.
    size = page.parent.filehandle.size
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    there = sum(min(max(size - start, 0), length) for start, length in parts)
    is_plain = page.keyframe.compression == COMPRESSION.NONE and not page.keyframe.is_tiled
    plain = page.keyframe.size * page.keyframe.bitspersample // 8 if is_plain else math.inf
    if there < min(sum(length for _, length in parts), plain):
        raise damaged("a part of the picture is missing")
    try:
        return page.asarray(squeeze=False)
    except RuntimeError:  # Some writers pad the last strip, so each is decoded as a full one.
        if (tags := page.keyframe).is_tiled:
            raise
        stored = page.parent.filehandle.read_segments(
            page.dataoffsets, page.databytecounts, sort=False
        )
        strips = np.concatenate([tags.decode(data, 0)[0] for data, _ in stored], axis=1)
        return strips.reshape(*tags.shaped[:2], -1, *tags.shaped[3:])[:, :, : tags.imagelength]


def _samples(stored: Array) -> Array:
    """Planes × 1 × height × width × channels as height × width × samples."""
    return np.moveaxis(stored[:, 0], 0, 2).reshape(*stored.shape[2:4], -1)
