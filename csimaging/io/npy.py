"""NumPy's .npy and .npz. Only headers and raw values are read, so no pickle is ever loaded."""

import math
import shutil
import weakref
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from csimaging.core.arrays import describe
from csimaging.io import limits
from csimaging.io.atomic import temporary_file
from csimaging.io.failures import damaged
from csimaging.io.mapped import mapped
from csimaging.io.variables import NUMERIC, Array, Contents, Variable

_HELD_BYTES = 2**22
"""A larger member of an archive is not held in memory while its slices are read."""


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]
    offset: int


def scan(path: Path) -> Contents:
    """The array of a .npy file or the arrays of a .npz archive."""
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            return _scan_archive(path)
        file.seek(0)
        header = _read_header(file, path.stat().st_size)
    if header.dtype.kind not in NUMERIC:
        return Contents.of(path, [], [_left_out("the array", header)])
    left = path.stat().st_size - header.offset - math.prod(header.shape) * header.dtype.itemsize
    note = f"Left out {left:,} bytes after the array. Save several arrays with numpy.savez."
    return Contents.of(path, [_mapped(path, "array", header, lambda: path)], [note] * (left > 0))


def write_sample(path: Path) -> Path:
    with path.open("wb") as file:
        (np.savez if path.suffix.lower() == ".npz" else np.save)(file, np.eye(4))
    return path


def load_member(path: Path, member: str) -> Array:
    """One member of an archive, such as "meas.npy", in its stored type, text included."""
    with zipfile.ZipFile(path) as archive:
        header = _member_header(archive, archive.getinfo(member))
        limits.check_bytes(header.shape, header.dtype.itemsize)
        with archive.open(member) as file:
            return npy_format.read_array(file, allow_pickle=False)


def _scan_archive(path: Path) -> Contents:
    variables, notes = [], []
    with zipfile.ZipFile(path) as archive:
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        limits.check_count(len(members), limits.MAX_ENTRIES, "variables")
        for info in members:
            name, header = info.filename.removesuffix(".npy"), _member_header(archive, info)
            if header.dtype.kind in NUMERIC:
                load = partial(load_member, path, info.filename)
                variable = Variable(path, name, header.shape, header.dtype, load)
                if info.file_size > _HELD_BYTES:
                    source = cache(partial(_unpacked, variable, info.filename))
                    variable = replace(_mapped(path, name, header, source), load=load)
                variables.append(variable)
            elif header.dtype.kind not in "SU":
                notes.append(_left_out(name, header))
    return Contents.of(path, variables, notes)


def _unpacked(whole: Variable, name: str) -> IO[bytes]:
    """A member as a temporary file, which lasts as long as its variable."""
    with zipfile.ZipFile(whole.path) as archive, archive.open(name) as member:
        copy = temporary_file()
        weakref.finalize(whole, copy.close)
        shutil.copyfileobj(member, copy)
        copy.flush()
    return copy


def _mapped(path: Path, name: str, header: _Header, source: Callable[[], Any]) -> Variable:
    shape, fortran, dtype, offset = header

    def view() -> Array:
        return np.memmap(source(), dtype, "r", offset, shape, "F" if fortran else "C")

    return mapped(path, name, view, shape, dtype=dtype)


def _member_header(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> _Header:
    limits.check_member(info, Path(str(archive.filename)))
    with archive.open(info) as file:
        return _read_header(file, info.file_size)


def _read_header(file: IO[bytes], size: int) -> _Header:
    """The header, once the `size` bytes of its file are known to hold what it claims."""
    start = BytesIO(file.read(2**14))
    if npy_format.read_magic(start) == (1, 0):
        shape, fortran, dtype = npy_format.read_array_header_1_0(start)
    else:
        shape, fortran, dtype = npy_format.read_array_header_2_0(start)
    needed = 0 if dtype.hasobject else math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or start.tell() + needed > size:
        raise damaged(f"its header claims {describe(shape)} values in {size:,} bytes")
    return _Header(shape, fortran, dtype, start.tell())


def _left_out(name: str, header: _Header) -> str:
    what = "pickled objects, which are never loaded" if header.dtype.hasobject else header.dtype
    return f"Left out {name}: it holds {what}."
