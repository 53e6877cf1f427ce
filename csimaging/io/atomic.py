"""Writing that never leaves a half-written file under the final name."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from csimaging.core.errors import CsimagingError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn what the system refuses in the block into an error that names `path`."""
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
    scratch = path.resolve().with_name(f".csimg-{os.urandom(8).hex()}.part")
    try:
        with writing(path):
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """A new binary file that takes the name `path` once the block has ended without an error.

    It keeps the permissions of a file that it replaces, and writes through a symbolic link.
    """
    path = Path(path)
    with scratch_beside(path) as scratch:
        with scratch.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(path, scratch)
        scratch.replace(path.resolve())
