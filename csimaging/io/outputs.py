"""Choose and check output paths, so that a bad one is refused before the reconstruction."""

import math
import os
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

from csimaging.core.arrays import describe
from csimaging.core.errors import InputError
from csimaging.io.atomic import check_writable
from csimaging.io.formats import MOVIE_SUFFIXES, files_of, require_video_extra
from csimaging.io.read import split_argument
from csimaging.io.variables import Kind

_ARRAYS = (".npy", ".mat")
_PICTURES = (*_ARRAYS, ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp")
SUFFIXES: dict[Kind, tuple[str, ...]] = {
    "signal": _ARRAYS,
    "grey": _PICTURES,
    "colour": _PICTURES,
    "video": (*_PICTURES, ".gif", *MOVIE_SUFFIXES),
    "spectral": (*_PICTURES, ".gif", *MOVIE_SUFFIXES, ".hdr"),
}
DEFAULT_SUFFIX: dict[Kind, str] = {
    "signal": ".npy",
    "grey": ".png",
    "colour": ".png",
    "video": ".gif",
    "spectral": ".tif",
}
_MAX_MAT_BYTES = 2**31 - 2**10
_MAX_SIDE = {".jpg": 65500, ".jpeg": 65500, ".gif": 65535, ".mp4": 16384}
KNOWN_SUFFIXES = tuple(dict.fromkeys(suffix for some in SUFFIXES.values() for suffix in some))


def suffix_of(format: str) -> str:
    """The suffix of a format that is written as `npy` or `.npy`."""
    if (suffix := f".{format.lower().removeprefix('.')}") not in KNOWN_SUFFIXES:
        names = " ".join(known[1:] for known in KNOWN_SUFFIXES)
        raise InputError(f"There is no format {format!r}. Use one of {names}")
    return suffix


def check_output(
    path: str | Path,
    shape: Sequence[int],
    kind: Kind,
    *,
    inputs: Iterable[str | Path] = (),
    force: bool = False,
) -> None:
    """Raise InputError unless a scene like this can be written to `path`."""
    path, inputs = Path(path), list(inputs)
    check_format(path, shape, kind)
    for file in output_files(path, kind):
        check_destination(file, inputs=inputs, force=force)


def output_files(path: Path, kind: Kind) -> list[Path]:
    """What writing to `path` makes: that file, an ENVI header's values, and a cube's picture."""
    files = [path, path.with_suffix(".img")] if path.suffix.lower() == ".hdr" else [path]
    return [*files, path.with_name(f"{path.stem}-colour.png")] if kind == "spectral" else files


def check_format(path: Path, shape: Sequence[int], kind: Kind) -> None:
    """Raise InputError unless the format that the suffix names can hold the scene."""
    suffix = path.suffix.lower()
    in_colour = kind == "colour" or (kind == "video" and len(shape) == 4)
    axes = 2 + in_colour + (kind in ("video", "spectral"))
    if suffix not in SUFFIXES[kind]:
        problem = f"{suffix or 'a name with no suffix'} is not a format for a {kind} result"
        raise InputError(f"Cannot write {path}: {problem}. Use one of {' '.join(SUFFIXES[kind])}")
    if suffix in MOVIE_SUFFIXES:
        require_video_extra()
    if suffix in _ARRAYS:
        fits = suffix == ".npy" or 4 * math.prod(shape) <= _MAX_MAT_BYTES
    else:
        fits = len(shape) == axes and (not in_colour or shape[2] == 3)
        fits = fits and max(shape[:2]) <= _MAX_SIDE.get(suffix, math.inf)
    if not fits:
        raise InputError(
            f"Cannot write {path}: {suffix} cannot hold a {kind} result of {describe(shape)}. "
            "Use .npy."
        )


def check_destination(
    path: str | Path, *, inputs: Iterable[str | Path] = (), force: bool = False
) -> None:
    """Raise InputError unless a file of any format may be written to `path`.

    `inputs` are arguments, `FILE` or `FILE:VARIABLE`. They are never overwritten, by any name.
    """
    path = Path(path)
    try:
        if path.exists():
            sources = [file for it in inputs for file in files_of(split_argument(it)[0])]
            _check_overwrite(path, sources, force)
        check_folder(path)
    except (OSError, RuntimeError) as error:  # a name too long, or a loop of links
        raise InputError(f"Cannot write {path}: {error}. Choose another name.") from None


def check_folder(path: Path) -> None:
    """Raise InputError unless a new file can be made beside `path`."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    try:
        check_writable(path)
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder with -o."
        ) from None


def fresh_name(stem: str, suffix: str, kind: Kind = "grey") -> Path:
    """`stem` + `suffix` in the current folder, numbered from 2 if that is taken."""
    names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for number in count(1))
    return next(name for name in names if not any(map(os.path.lexists, output_files(name, kind))))


def partial_name(path: Path, kind: Kind = "grey") -> Path:
    """A new name beside `path`, for what an interrupted run has so far."""
    return fresh_name(str(path.with_name(f"{path.stem}-partial")), path.suffix, kind)


def _check_overwrite(path: Path, inputs: list[Path], force: bool) -> None:
    if any(source.exists() and source.samefile(path) for source in inputs):
        raise InputError(f"{path} is an input, which is never overwritten. Choose another name.")
    if not path.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    if not force:
        raise InputError(f"{path} exists. Choose another name, or overwrite it with --force.")
