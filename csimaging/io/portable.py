"""Wildcard expansion and folder locks that work on Windows as well as on Unix."""

import errno
import glob
import os
from collections.abc import Callable
from pathlib import Path

from csimaging.core.errors import InputError
from csimaging.io.formats import numeric_order
from csimaging.io.read import split_argument

_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL
"""How network disks answer if they have no locks."""


def expand_wildcards(argument: str) -> list[str]:
    """The arguments that `scans/*.mat` or `scans/*.mat:meas` stands for, in numeric order.

    Windows shells pass wildcards on as they are. An argument that names a file, or that matches
    nothing, stands for itself.
    """
    path, variable = split_argument(argument)
    if os.path.lexists(path):
        return [argument]
    found = sorted(glob.glob(str(path), recursive=True), key=numeric_order)  # noqa: PTH207
    return [f"{file}:{variable}" if variable else file for file in found] or [argument]


def lock_folder(folder: Path, lock_file: Path) -> Callable[[], None]:
    """Keep other runs out of `folder` until the function returned is called, or this one dies.

    On a disk without locks, nothing keeps them out.
    """
    from filelock import FileLock, Timeout

    # The alternative to a real lock is a file, which would outlive a run that is killed.
    lock = FileLock(lock_file, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing in {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    return lock.release
