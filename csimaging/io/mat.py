"""MAT files of versions 4 to 7, through `scipy.io.loadmat`. Version 7.3 is HDF5.

SciPy cannot list what a struct or a cell holds, or read one snapshot of a long array, and a damaged
tag can crash it. So the tags of versions 5 to 7 are followed and checked here, and SciPy is handed
one array at a time.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from csimaging.core.arrays import describe
from csimaging.io import limits
from csimaging.io.failures import damaged
from csimaging.io.matlab import Inventory, checked_sparse
from csimaging.io.variables import NUMERIC, Array, Contents, Variable

# The format's numbers for the types of values: as they are stored, and as MATLAB shows them.
_STORED = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13), "bBhHiIfdqQ", strict=True))
_CLASSES = dict(enumerate("ddfbBhHiIqQ", 5))
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _SPARSE = 1, 2, 5
_COMPLEX, _LOGICAL = 0x800, 0x200


def scan(path: Path) -> Contents:
    """The numeric arrays, with those in structs named `struct/field`."""
    size = path.stat().st_size
    whole, found = _Stream(path, 0, size), Inventory(path)
    if (order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(whole.stored(124, 4))) is None:
        return _scan_version_4(path)
    offset = 128
    while offset + 8 <= size:
        kind, length = struct.unpack(f"{order}II", whole.read(offset, 8))
        if offset + 8 + length > size:
            raise damaged("a variable runs past the end of the file")
        packed = kind == _COMPRESSED
        stream = (
            _Unpacker(path, offset + 8, length) if packed else _Stream(path, offset, length + 8)
        )
        walker = _Walker(stream, order, found)
        matrix = walker.tag(0)
        limits.check_packing(matrix.size, length)
        walker.visit(matrix)
        offset += 8 + length
    return found.contents()


def write_sample(path: Path) -> Path:
    scipy.io.savemat(path, {"sample": np.eye(4)}, appendmat=False, do_compression=True)
    return path


def _scan_version_4(path: Path) -> Contents:
    limits.check_bytes([path.stat().st_size], 1)
    variables = []
    for name, values in _loadmat(path.read_bytes()).items():
        if values.dtype.kind in NUMERIC:
            sparse = not isinstance(values, np.ndarray)
            limits.check_bytes([max(values.shape)], 8)
            variables.append(Variable.of(path, name, values, sparse=sparse))
    return Contents.of(path, variables, [])


def _loadmat(data: bytes) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        loaded = scipy.io.loadmat(BytesIO(data), spmatrix=False)
    return {name: values for name, values in loaded.items() if hasattr(values, "dtype")}


class _Stream:
    """`size` bytes of a file from `start` on."""

    def __init__(self, path: Path, start: int, size: int) -> None:
        self.path, self.start, self.size = path, start, size

    def stored(self, offset: int, most: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.start + offset)
            return file.read(max(min(most, self.size - offset), 0))

    def read(self, offset: int, count: int) -> bytes:
        if len(data := self._take(offset, count)) < count:
            raise damaged("a variable ends early")
        return data

    _take = stored


class _Unpacker(_Stream):
    """A compressed stream. It remembers its place, so reading slices in order unpacks it once."""

    def __init__(self, path: Path, start: int, size: int) -> None:
        super().__init__(path, start, size)
        self._lock, self._at = Lock(), math.inf

    def _take(self, offset: int, most: int) -> bytes:
        with self._lock:
            if offset < self._at:
                self._blocks, self._held, self._at = self._unpack(), bytearray(), 0
            at, self._at = int(self._at), math.inf  # After an error, it starts again.
            while True:
                skipped = min(offset - at, len(self._held))
                del self._held[:skipped]
                at += skipped
                # Going past the last padding makes zlib compare its checksum.
                if len(self._held) > most + 8 or (block := next(self._blocks, None)) is None:
                    break
                self._held += block
            data = bytes(memoryview(self._held)[:most])
            self._held, self._at = self._held[most:], at + len(data)
            return data

    def _unpack(self) -> Iterator[bytes]:
        unpacker = zlib.decompressobj()
        for offset in range(0, self.size, 2**16):
            packed = self.stored(offset, 2**16)
            while not unpacker.eof and (block := unpacker.decompress(packed, 2**16)):
                packed = unpacker.unconsumed_tail
                yield block
        if not unpacker.eof:
            raise damaged("a compressed variable ends early")


class _Tag(NamedTuple):
    type: int
    start: int  # of the data that it announces
    size: int
    end: int  # where the next tag is
    inline: bytes = b""  # Up to four bytes of data share the tag's eight.


@dataclass
class _Walker:
    """Follows the tags of one top-level variable."""

    stream: _Stream
    order: str
    found: Inventory

    def tag(self, offset: int) -> _Tag:
        kind, size = struct.unpack(f"{self.order}II", raw := self.stream.read(offset, 8))
        if short := kind >> 16:
            return _Tag(kind & 0xFFFF, offset + 4, short, offset + 8, raw[4 : 4 + short])
        return _Tag(kind, offset + 8, size, offset + 8 + size + -size % 8)

    def header(self, offset: int) -> tuple[bytes, int]:
        """The bytes that the tag at `offset` announces, and where the next tag is."""
        tag = self.tag(offset)
        limits.check_count(tag.size, 2**23, "bytes of header")
        return tag.inline or self.stream.read(tag.start, tag.size), tag.end

    def visit(self, matrix: _Tag, name: str = "", in_cell: bool = False) -> None:
        self.found.count(name, in_cell)
        if matrix.type != _MATRIX:
            raise damaged("a variable is not an array")
        if not matrix.size:
            return
        raw, offset = self.header(matrix.start)
        flags, _ = struct.unpack(f"{self.order}II", raw)
        if (matlab_class := flags & 0xFF) not in (_CELL, _STRUCT, *_CLASSES):
            return
        raw, offset = self.header(offset)
        limits.check_count(len(raw) // 4, limits.MAX_DEPTH, "axes")
        shape = tuple(np.frombuffer(raw, f"{self.order}u4").tolist())
        raw, offset = self.header(offset)
        if not (name := name or raw.decode("latin-1")):  # MATLAB's own store for objects
            return
        if matlab_class in _CLASSES:
            self.found.add(self.numeric(matrix, name, shape, flags, offset), in_cell)
            return
        names = [name]
        if matlab_class == _STRUCT:
            raw, offset = self.header(offset)
            (width,) = struct.unpack(f"{self.order}I", raw)
            raw, offset = self.header(offset)
            fields = (raw[at : at + width].split(b"\0")[0] for at in range(0, len(raw), width or 1))
            names = [f"{name}/{field.decode('latin-1')}" for field in fields]
        # An array of structs is listed as a cell array for each field, as version 7.3 stores it.
        if (count := math.prod(shape)) != 1 or matlab_class == _CELL:
            if not (names and all(self.found.enter_cell(each, count) for each in names)):
                return
            names, in_cell = [f"{each}/{at + 1}" for at in range(count) for each in names], True
        for entry in names:
            self.visit(tag := self.tag(offset), entry, in_cell)
            offset = tag.end
        self.stream.read(offset, 0)

    def numeric(
        self, matrix: _Tag, name: str, shape: tuple[int, ...], flags: int, offset: int
    ) -> Variable:
        sparse, is_complex = flags & 0xFF == _SPARSE, bool(flags & _COMPLEX)
        dtype = np.dtype(bool if flags & _LOGICAL else _CLASSES[flags & 0xFF])
        dtype = np.result_type(dtype, np.complex64) if is_complex else dtype
        for _ in range((3 if sparse else 1) + is_complex):
            part = self.tag(offset)
            stored, offset = np.dtype(self.order + _STORED[part.type]), part.end
            fits = sparse or part.size == math.prod(shape) * stored.itemsize
            if not fits or part.end > matrix.end:
                raise damaged(f"{name} lacks the {describe(shape)} values that it claims")

        def load() -> Any:
            version = struct.pack(f"{self.order}HH", 0x0100, int.from_bytes(b"MI"))
            start = b"MATLAB".ljust(124) + version
            (values,) = _loadmat(
                start + self.stream.read(matrix.start - 8, matrix.size + 8)
            ).values()
            return checked_sparse(values) if sparse else values

        load_slice = None if sparse or is_complex else partial(self.slice, part, stored, shape)
        return Variable(self.stream.path, name, shape, dtype, load, load_slice, sparse=sparse)

    def slice(self, part: _Tag, stored: np.dtype[Any], shape: tuple[int, ...], index: int) -> Array:
        """In MATLAB's column-major order, a slice of the last axis is one run of bytes."""
        size = part.size // shape[-1]
        values = np.frombuffer(self.stream.read(part.start + index * size, size), stored)
        return values.reshape(shape[:-1], order="F")
