"""Writing that never leaves a half-written file under the final name."""

import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

from csimaging.core.errors import CsimagingError


class _WithoutFileno(io.BufferedRandom):
    """Hides its descriptor, to which NumPy and Pillow would write without noticing a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into an error that names `path`."""
    try:
        yield
    except OSError as error:
        raise CsimagingError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the folder's free space and permissions, or write somewhere else."
        ) from error


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """An unused name in the folder of `path`. Whatever has that name afterwards is removed."""
    scratch = _unused_name(path)
    try:
        with writing(path):
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            scratch.unlink()


def temporary_file(beside: Path | None = None) -> IO[bytes]:
    """A file that vanishes once it is closed or the process dies: beside a path, or in TMPDIR."""
    if beside is None:
        return tempfile.TemporaryFile()
    check_writable(beside)
    return tempfile.TemporaryFile(dir=beside.resolve().parent)


def check_writable(beside: Path) -> None:
    """Raise OSError unless a file can be made here. On Windows, `tempfile` would try for ever."""
    probe = _unused_name(beside)
    probe.touch(exist_ok=False)
    probe.unlink()


def _unused_name(beside: Path) -> Path:
    return beside.resolve().with_name(f".csimg-{os.urandom(8).hex()}.part")


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """A file that does not exist yet, and is wholly on the disk when the block ends."""
    with _WithoutFileno(io.FileIO(str(path), "x+")) as file:
        yield file
        file.flush()
        os.fsync(file.raw.fileno())


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """A new binary file that takes the name `path` once the block has ended without an error.

    It keeps the permissions of a file that it replaces, and writes through a symbolic link.
    """
    path = Path(path)
    with scratch_beside(path) as scratch:
        with new_file(scratch) as file:
            yield file
        with suppress(OSError):
            shutil.copymode(path, scratch)
        scratch.replace(path.resolve())
