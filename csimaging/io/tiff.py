"""TIFF pictures and stacks, a page at a time."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.pixels import ALPHA_NOTE, cmyk_to_rgb, is_grey, picture_kind, upright
from csimaging.io.tiff_samples import read_samples
from csimaging.io.variables import Array, Contents, Variable

_MODELS = {
    PHOTOMETRIC[name] for name in ("MINISWHITE", "MINISBLACK", "PALETTE", "CFA", "RGB", "SEPARATED")
}
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)


def scan(path: Path) -> Contents:
    """Pages of one size and type are one variable, with the pages on its last axis."""
    stacks: dict[Any, list[int]] = {}
    with _open(path) as tiff:
        for page in islice(tiff.pages, limits.MAX_PAGES + 1):
            limits.check_count(page.index + 1, limits.MAX_PAGES, "pages")
            if not (page.is_reduced and stacks):  # a thumbnail
                key = (page.shaped, page.dtype, page.photometric)
                stacks.setdefault(key, []).append(page.offset)
        limits.check_count(len(stacks), limits.MAX_DEPTH, "sizes of page")
        claimed = (tiff.imagej_metadata or {}).get("images", 0)
        if claimed > len(tiff.pages):
            raise InputError(
                f"it lists {len(tiff.pages):,} of its {claimed:,} pages, as cut files and ImageJ's "
                "stacks over 4 GiB do. Copy it again, or save it as BigTIFF."
            )
        notes: list[str] = []
        variables = [
            _variable(path, tiff, f"picture{number if number > 1 else ''}", offsets, notes)
            for number, offsets in enumerate(stacks.values(), 1)
        ]
    return Contents.of(path, variables, notes)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Open a file. tifffile only logs a broken chain of pages, which would shorten a stack."""
    problems: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "TiffPages" in record.getMessage():
            problems.append(record.getMessage().split("> ")[-1])
        return False

    tifffile.logger().addFilter(collect)
    try:
        with path.open("rb") as file, tifffile.TiffFile(file) as tiff:
            yield tiff
    finally:
        tifffile.logger().removeFilter(collect)
    if problems:
        raise EOFError(problems[0])


def _page(tiff: Any, offset: int) -> Any:
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=0)


def _variable(path: Path, tiff: Any, name: str, offsets: list[int], notes: list[str]) -> Variable:
    page, count = _page(tiff, offsets[0]), len(offsets)
    samples = read_samples(page)
    if _has_alpha(page) and samples[..., -1].min() < _white(page):
        notes.append(ALPHA_NOTE)
    grey, bits = False, page.bitspersample if samples.dtype.kind in "bu" else None
    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = _palette(page)
        grey, bits = is_grey(palette if count > 1 else palette[np.unique(samples[..., 0])]), 8
    frame = _pixels(page, samples, grey)
    limits.check_packing(count * math.prod(page.shaped) // 8, tiff.filehandle.size)
    load_page = partial(_load_page, path, offsets, grey)
    shape = (*frame.shape, count) if count > 1 else frame.shape
    return Variable(
        path,
        name,
        shape,
        frame.dtype,
        partial(_load, path, offsets, grey, shape, frame.dtype),
        load_page if count > 1 else None,
        kind=picture_kind(frame, count),
        bits=bits if bits and bits <= 16 else None,
    )


def _has_alpha(page: Any) -> bool:
    return bool(page.extrasamples) and page.extrasamples[-1] in _ALPHA


def _white(page: Any) -> int:
    return 1 if page.dtype.kind == "f" else int(2**page.bitspersample - 1)


def _palette(page: Any) -> Array:
    """8-bit colours. TIFF asks for 16-bit entries, but some writers store 8-bit ones."""
    colours = page.colormap.T
    return np.asarray(colours >> 8 if colours.max() > 255 else colours, np.uint8)


def _pixels(page: Any, samples: Array, grey: bool) -> Array:
    if page.photometric not in _MODELS:
        raise InputError("its colour model is not read. Save it as grey or RGB.")
    if _has_alpha(page):
        samples = samples[..., :-1]
    if page.photometric == PHOTOMETRIC.PALETTE:
        samples = _palette(page)[samples[..., 0].astype(np.intp), : 1 if grey else 3]
    elif page.photometric == PHOTOMETRIC.SEPARATED:
        samples = cmyk_to_rgb(samples, _white(page))
    elif (
        page.tags.valueof("PhotometricInterpretation") == PHOTOMETRIC.MINISWHITE
        and samples.dtype.kind in "bu"
    ):
        # The tag itself is asked, as tifffile reports min-is-white for pages that have none.
        samples = (_white(page) - samples).astype(samples.dtype)
    pixels = samples[..., 0] if samples.shape[-1] == 1 else samples
    return upright(pixels, page.tags.valueof("Orientation", 1))


def _read_page(tiff: Any, offset: int, grey: bool) -> Array:
    page = _page(tiff, offset)
    return _pixels(page, read_samples(page), grey)


def _load_page(path: Path, offsets: list[int], grey: bool, index: int) -> Array:
    with _open(path) as tiff:
        return _read_page(tiff, offsets[index], grey)


def _load(
    path: Path, offsets: list[int], grey: bool, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Array:
    if len(offsets) == 1:
        return _load_page(path, offsets, grey, 0)
    stack = np.empty(shape, dtype)
    with _open(path) as tiff:
        for index, offset in enumerate(offsets):
            stack[..., index] = _read_page(tiff, offset, grey)
    return stack
