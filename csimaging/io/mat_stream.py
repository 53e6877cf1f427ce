"""The bytes of one variable of a MAT v5 file, unpacked only as far as they are wanted."""

import zlib
from pathlib import Path
from threading import Lock

import numpy as np

from csimaging.io.variables import Array

_PACKED_BLOCK = 2**14
_BLOCK = 2**22


class Stream:
    """`size` bytes of a file from `start` on."""

    def __init__(self, path: Path, start: int, size: int) -> None:
        self.path, self.start, self.size = path, start, size

    def read(self, offset: int, count: int) -> Array:
        """Exactly `count` bytes."""
        if offset + count > self.size:
            raise EOFError("a variable ends early")
        return np.fromfile(self.path, np.uint8, count, offset=self.start + offset)

    def verify(self) -> None:
        """Check the stream's checksum, if it has one."""


class PackedStream(Stream):
    """A zlib stream. It remembers its place, so reading slices in order unpacks it once."""

    def __init__(self, path: Path, start: int, size: int) -> None:
        super().__init__(path, start, size)
        self._lock = Lock()
        self._rewind()

    def read(self, offset: int, count: int) -> Array:
        result = np.empty(count, np.uint8)
        with self._lock:
            if offset < self._position:
                self._rewind()
            while self._position < offset:
                self._unpack(offset - self._position)
            while (done := self._position - offset) < count:
                block = self._unpack(count - done)
                result[done : done + len(block)] = np.frombuffer(block, np.uint8)
        return result

    def verify(self) -> None:
        # zlib checks the sum at the end, which is at most some padding past a variable's data.
        with self._lock:
            limit = self._position + _BLOCK
            while not self._zlib.eof and self._position < limit:
                self._unpack(_BLOCK)
            self._rewind()

    def _rewind(self) -> None:
        self._zlib = zlib.decompressobj()
        self._position = self._taken = 0

    def _unpack(self, most: int) -> bytes:
        packed = self._zlib.unconsumed_tail
        if not packed:
            packed = (
                super().read(self._taken, min(_PACKED_BLOCK, self.size - self._taken)).tobytes()
            )
            self._taken += len(packed)
        ended = self._zlib.eof
        block = self._zlib.decompress(packed, min(most, _BLOCK))
        if ended or not (block or packed):
            raise EOFError("a compressed variable ends early")
        self._position += len(block)
        return block
