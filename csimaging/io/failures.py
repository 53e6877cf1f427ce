"""Explain why a file cannot be read: a bad file, a system error or a bug in the reader."""

import errno
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile

from csimaging.core.errors import CsimagingError, InputError
from csimaging.io.formats import reader_of

_DAMAGE = re.compile(r"truncated|corrupt|checksum|broken", re.IGNORECASE)
_UNSUPPORTED = re.compile(r"unsupported|not (yet )?(supported|implemented)", re.IGNORECASE)


def damaged(fault: str) -> InputError:
    """The error for a file that is known to be damaged, by this `fault`."""
    return InputError(f"it is cut short or damaged: {fault}. Save or copy it again.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while reading `path` into one error that names it and the cause."""
    try:
        yield
    except CsimagingError as error:
        if str(error).startswith("Cannot read"):  # by a reader of one of its parts
            raise
        raise InputError(f"Cannot read {path}: {error}") from None
    except Exception as error:
        if cause := _system_cause(error):
            raise InputError(f"Cannot read {path}: {cause}") from error
        if isinstance(error, ImportError | NameError) or _reader_is_broken(path):
            raise CsimagingError(
                f"Cannot read {path}: csimaging or one of its libraries is at fault, not the file. "
                f"Its reader fails with {type(error).__name__}. Upgrade "
                "csimaging, or report this with what CSIMG_DEBUG=1 shows."
            ) from error
        raise InputError(f"Cannot read {path}: {_file_error(error)}") from error


def _system_cause(error: Exception) -> str | None:
    if isinstance(error, MemoryError):
        return "it does not fit in the memory available. Split or crop it."
    # A decoder's own OSError has no errno, or has EINVAL from seeking to a bad offset.
    if not isinstance(error, OSError) or error.errno in (None, errno.EINVAL):
        return None
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.ENOMEM):
        return (
            f"{error.strerror}. Make room in memory and in the temporary folder, or name another "
            "in TMPDIR."
        )
    is_system = type(error).__module__ == "builtins"
    return f"{error.strerror}. Check its name, its permissions and its disk." if is_system else None


def _reader_is_broken(path: Path) -> bool:
    """Whether the reader of `path` fails on a valid file too.

    Decoders answer damaged bytes with errors of every type, so the type tells nothing.
    """
    try:
        reader = reader_of(path)
    except Exception:
        return True
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            sample = reader.write_sample(Path(folder, "sample").with_suffix(path.suffix))
            reader.scan(sample).only().load()
    except Exception as error:
        return not _system_cause(error)
    return False


def _file_error(error: BaseException) -> InputError:
    """The error for a bad file. It quotes the library's message only if that names a cause."""
    while isinstance(error, OSError) and error.__cause__:  # imageio wraps Pillow's errors.
        error = error.__cause__
    is_raw = isinstance(error, TypeError | LookupError | AttributeError)
    said = "" if is_raw else " ".join(str(error).split()).rstrip(".")[:120]
    if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(said):
        return InputError(
            f"it uses a part of its format that is not read ({said}). Save it without that, or in "
            "another format."
        )
    if isinstance(error, EOFError | zlib.error | BadZipFile):
        return damaged("its data ends early, or fails its checks")
    if _DAMAGE.search(said):
        return damaged(f"its decoder reports {said!r}")
    return InputError(
        "its content makes no sense to the reader of its format. If other programs open it, save "
        "it in another format, and report this as a fault of csimaging. If not, it is cut short or "
        "damaged."
    )
