"""Open any supported file, named as `FILE` or `FILE:VARIABLE`."""

import os
import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from csimaging.core.errors import InputError
from csimaging.io.limits import reading
from csimaging.io.variables import Contents

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".tif", ".tiff")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
SUFFIXES = PICTURE_SUFFIXES + ARRAY_SUFFIXES + TEXT_SUFFIXES

# How a file starts, and the module whose `scan` reads it. Suffixes are wrong too often to trust.
_SIGNATURES = {
    rb"\x93NUMPY|PK\x03\x04|PK\x05\x06": "npy",
    rb"II[*+]\0|MM\0[*+]": "tiff",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{12}[\x0c-\x7c]\0\0\0|RIFF....WEBP": "pictures",
    rb"(.{512})?\x89HDF\r\n": "hdf5",
    rb".{124}(\0\x01IM|\x01\0MI)": "mat",
}


def split_argument(argument: str | Path) -> tuple[Path, str | None]:
    """`FILE:VARIABLE` as its two parts. A file that exists wins, so names may hold colons."""
    text = os.fspath(argument)
    colons = [match.start() for match in re.finditer(":", text)]
    cuts = [(text, ""), *((text[:at], text[at + 1 :]) for at in reversed(colons))]
    existing = [cut for cut in cuts if os.path.isfile(cut[0])]  # noqa: PTH113 (never raises)
    likely = [cut for cut in cuts if cut[0].lower().endswith(SUFFIXES)]
    file, variable = (existing or likely or cuts)[0]
    return Path(file), variable or None


def open_file(argument: str | Path, *, decimal: str | None = None) -> Contents:
    """The numeric variables of `FILE`, at least one, or just that of `FILE:VARIABLE`.

    For text, VARIABLE chooses columns and `decimal` is the decimal mark, "." or ",".
    """
    path, name = split_argument(argument)
    with reading(path):
        module = _reader(path)
        if module is None:
            from csimaging.io import text

            return text.scan(path, name, decimal)
        contents: Contents = import_module(f"csimaging.io.{module}").scan(path)
        if not contents.variables:
            remedy = "Save the data as a plain array of numbers."
            raise InputError(" ".join(["it holds no numeric array.", *contents.notes[:3], remedy]))
    if name is None:
        return contents
    variable = contents.named(name)
    return replace(contents, variables={variable.name: variable})


def _reader(path: Path) -> str | None:
    """The module that reads `path`, or None for text."""
    if path.exists() and not path.is_file():
        raise InputError("it is a folder or a device. Name a file.")
    with path.open("rb") as file:
        start = file.read(520)
    if not start:
        raise InputError("it is empty. Save or copy it again.")
    for signature, module in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL) and path.suffix.lower() != ".xlsx":
            return module
    suffix = path.suffix.lower()
    if suffix in TEXT_SUFFIXES:
        return None
    if suffix in (".h5", ".hdf5", ".hdf"):  # The signature may follow a user block of any size.
        return "hdf5"
    if suffix == ".mat":
        raise InputError("it is not a MAT file of version 5 or later. Save it with save -v7.")
    if suffix in SUFFIXES:
        raise ValueError(f"it does not start as a {suffix} file does")
    raise InputError(f"its format is not known. Save it as one of {' '.join(SUFFIXES)}")
