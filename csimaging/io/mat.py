"""MAT files of versions 5 to 7, after MathWorks' "MAT-File Format".

`scipy.io.loadmat` cannot list a struct's fields, read one snapshot or check a size before it
allocates, so the format's tags are walked here.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csimaging.io import limits, sparse
from csimaging.io.mat_stream import PackedStream, Stream
from csimaging.io.variables import Array, Contents, Variable

# How values are stored, which may be narrower than the class that they have in MATLAB.
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(["f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 5))
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _SPARSE = 1, 2, 5
_COMPLEX, _LOGICAL = 0x800, 0x200
_MAX_HEADER_BYTES = 2**23


class _Element(NamedTuple):
    type: int
    start: int
    size: int
    end: int  # where the next one begins


def scan(path: Path) -> Contents:
    """The numeric arrays, those in structs named `struct/field`."""
    size = path.stat().st_size
    whole = Stream(path, 0, size)
    order = "<" if whole.read(126, 2).tobytes() == b"IM" else ">"
    variables: list[Variable] = []
    notes: list[str] = []
    offset, entries = 128, iter(range(limits.MAX_ENTRIES + 1))
    while offset + 8 <= size:
        kind, length = struct.unpack(f"{order}II", whole.read(offset, 8).tobytes())
        if offset + 8 + length > size:
            raise EOFError("a variable runs past the end of the file")
        if kind == _COMPRESSED:
            stream: Stream = PackedStream(path, offset + 8, length)
        else:
            stream = Stream(path, offset, length + 8)
        reader = _Reader(stream, order, entries, notes)
        matrix = reader.element(0)
        limits.check_packing(matrix.size, length)
        variables += reader.variables(matrix)
        offset += 8 + length
    return Contents.of(path, variables, notes)


@dataclass
class _Reader:
    """Reads one top-level variable."""

    stream: Stream
    order: str
    entries: Iterator[int]  # counts the whole file's arrays
    notes: list[str]

    def element(self, offset: int) -> _Element:
        kind, size = struct.unpack(f"{self.order}II", self.stream.read(offset, 8).tobytes())
        if kind >> 16:  # Up to four bytes share their tag's eight.
            return _Element(kind & 0xFFFF, offset + 4, kind >> 16, offset + 8)
        return _Element(kind, offset + 8, size, offset + 8 + size + -size % 8)

    def header(self, offset: int) -> tuple[bytes, int]:
        """The bytes of a short element, and where the next begins."""
        element = self.element(offset)
        if element.size > _MAX_HEADER_BYTES:
            raise ValueError("a variable's header is impossibly long")
        return self.stream.read(element.start, element.size).tobytes(), element.end

    def variables(self, matrix: _Element, name: str = "", depth: int = 0) -> Iterator[Variable]:
        limits.check_count(next(self.entries) + 1, limits.MAX_ENTRIES, "variables")
        limits.check_count(depth, limits.MAX_DEPTH, "levels of nesting")
        if matrix.type != _MATRIX:
            raise ValueError("a variable is not an array")
        if not matrix.size:
            return
        raw, offset = self.header(matrix.start)
        (flags,) = struct.unpack_from(f"{self.order}I", raw)
        matlab_class = flags & 0xFF
        if matlab_class not in (_CELL, _STRUCT, *_CLASSES):
            return
        raw, offset = self.header(offset)
        limits.check_count(len(raw) // 4, limits.MAX_DEPTH, "axes")
        shape = tuple(np.frombuffer(raw, f"{self.order}u4").tolist())
        raw, offset = self.header(offset)
        name = name or raw.decode("latin-1")
        if not name:  # MATLAB's own store for objects
            return
        if matlab_class in _CLASSES:
            yield self.numeric(name, shape, flags, offset, matrix.end)
        elif matlab_class == _STRUCT and math.prod(shape) == 1:
            for field, element in self.fields(offset):
                yield from self.variables(element, f"{name}/{field}", depth + 1)
        else:
            self.notes.append(f"Left out {name}: cells and arrays of structs are not read.")

    def fields(self, offset: int) -> Iterator[tuple[str, _Element]]:
        raw, offset = self.header(offset)
        (width,) = struct.unpack(f"{self.order}I", raw)
        names, offset = self.header(offset)
        for start in range(0, len(names), width or 1):
            element = self.element(offset)
            yield names[start : start + width].split(b"\0")[0].decode("latin-1"), element
            offset = element.end

    def numeric(
        self, name: str, shape: tuple[int, ...], flags: int, offset: int, end: int
    ) -> Variable:
        path, is_complex = self.stream.path, bool(flags & _COMPLEX)
        dtype = np.dtype(bool if flags & _LOGICAL else _CLASSES[flags & 0xFF])
        dtype = np.result_type(dtype, np.complex64) if is_complex else dtype
        if flags & 0xFF == _SPARSE:
            load = partial(self.load_sparse, shape, dtype, offset, end)
            return Variable(path, name, shape, dtype, load, sparse=True)
        real = self.element(offset)
        if real.size != math.prod(shape) * self.stored(real).itemsize or real.end > end:
            raise EOFError(f"{name} does not hold the {limits.describe(shape)} values it claims")
        load = partial(self.load, shape, real, is_complex)
        return Variable(path, name, shape, dtype, load, None if is_complex else load)

    def stored(self, element: _Element) -> np.dtype[Any]:
        return np.dtype(self.order + _STORED[element.type])

    def values(self, element: _Element) -> Array:
        return self.stream.read(element.start, element.size).view(self.stored(element))

    def load(
        self, shape: tuple[int, ...], real: _Element, is_complex: bool, index: int | None = None
    ) -> Array:
        is_last = index in (None, shape[-1] - 1)
        if index is not None:  # In column-major order a slice of the last axis is one run.
            size = real.size // shape[-1]
            shape, real = shape[:-1], real._replace(start=real.start + index * size, size=size)
        values = self.values(real)
        if is_complex:
            values = values + 1j * self.values(self.same_length(real))
        if is_last:
            self.stream.verify()
        return values.reshape(shape, order="F")

    def same_length(self, real: _Element) -> _Element:
        """The imaginary part that follows `real`."""
        imaginary = self.element(real.end)
        if (
            imaginary.size * self.stored(real).itemsize
            != real.size * self.stored(imaginary).itemsize
        ):
            raise ValueError("real and imaginary parts differ in length")
        return imaginary

    def load_sparse(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], offset: int, end: int
    ) -> Any:
        parts = []
        for part in range(4 if dtype.kind == "c" else 3):
            element = self.element(offset)
            if element.end > end:
                raise EOFError("a sparse matrix ends early")
            if part == 2 and dtype.kind == "b":  # MATLAB tags these bytes as doubles.
                element = element._replace(type=2)
            parts.append(self.values(element))
            offset = element.end
        self.stream.verify()
        rows, starts, values, *imaginary = parts
        if imaginary:
            values = values + 1j * imaginary[0]
        return sparse.from_columns(shape, values, rows, starts)
