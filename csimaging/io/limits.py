"""Size limits, checked against a file's headers before any memory is allocated."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipInfo

from csimaging.core.arrays import describe
from csimaging.core.errors import InputError

MAX_PIXELS = 2**27  # in one picture or page
MAX_BYTES = 2**32  # read at once
MAX_DEPTH = 32  # of structs or groups within each other
MAX_ENTRIES = 100_000  # variables in a file
MAX_PAGES = 1_000_000
MAX_TEXT_BYTES = 2**28
MAX_LINES = 2**23
MAX_CELLS = 2**25

# Deflate packs at most 1,032 to 1 and LZW about 1,400 to 1. Small claims are harmless.
_MAX_PACKING = 2000
_SMALL = 2**26


def check_bytes(shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array too large to read at once."""
    size = math.prod(shape) * itemsize
    if size > MAX_BYTES:
        raise InputError(
            f"an array of {describe(shape)} needs {size / 2**30:,.1f} GiB, over the limit of "
            f"{MAX_BYTES >> 30} GiB read at once. Split or crop it."
        )


def check_pixels(height: int, width: int) -> None:
    """Refuse a picture with too many pixels."""
    if height * width > MAX_PIXELS:
        raise InputError(
            f"a picture of {height}×{width} is over the limit of {MAX_PIXELS:,} pixels. "
            "Crop or bin it."
        )


def check_packing(claimed: int, stored: int) -> None:
    """Refuse a header that claims more bytes than any compression gets out of `stored` bytes."""
    if claimed > max(_SMALL, _MAX_PACKING * stored):
        raise InputError(
            f"its header claims {claimed:,} bytes of data but it stores only {stored:,}, which is "
            f"over the limit of {_MAX_PACKING:,} to 1. If it is sound, save it uncompressed."
        )


def check_member(member: ZipInfo, archive: Path) -> None:
    """Refuse a member of a zip archive that could unpack to any size."""
    if member.flag_bits & 1:
        raise InputError("it has a password. Save it without one.")
    if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise InputError("it is compressed in an unusual way. Save it again, with deflate or none.")
    check_packing(member.file_size, archive.stat().st_size)


def check_count(count: int, limit: int, things: str) -> None:
    """Refuse more than `limit` things."""
    if count > limit:
        raise InputError(
            f"it is over the limit of {limit:,} {things}. "
            "Save only the data you need, for example as .npy."
        )


@contextmanager
def logged(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect what a library logs about a file, which would otherwise reach the terminal."""
    records: list[logging.LogRecord] = []
    collect: Any = lambda record: records.append(record)  # noqa: E731 (None drops the record)
    logging.getLogger(library).addFilter(collect)
    try:
        yield records
    finally:
        logging.getLogger(library).removeFilter(collect)
