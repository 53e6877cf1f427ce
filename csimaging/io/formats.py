"""Which format a file has, and which other files are read along with it."""

import os
import re
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from csimaging.core.errors import InputError

PICTURE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".tif", ".tiff"),
    *(".pbm", ".pgm", ".ppm", ".pnm", ".fits", ".fit", ".fts"),
)
MOVIE_SUFFIXES = (".mp4", ".avi")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".hdr")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc", ".xlsx")
"""Tables, for which `FILE:NAME` chooses columns."""
SUFFIXES = PICTURE_SUFFIXES + MOVIE_SUFFIXES + ARRAY_SUFFIXES + TEXT_SUFFIXES
_ENVI_VALUES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", "")

# How a file starts, and the module that reads it. Suffixes are wrong too often to trust.
_SIGNATURES = {
    rb"\x93NUMPY|PK\x03\x04|PK\x05\x06": "npy",
    rb"II[*+]\0(?!....CR\x02)|MM\0[*+]": "tiff",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{12}[\x0c-\x7c]\0\0\0|RIFF....WEBP": "pictures",
    rb"(.{512})?\x89HDF\r\n": "hdf5",
    rb".{124}(\0\x01IM|\x01\0MI)": "mat",
    rb"RIFF....AVI |\0...ftyp(?!hei[cx]|crx )": "movie",
    rb"SIMPLE  =": "fits",
}
# Formats that are not read, but often have the suffix of one that is.
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password. Save it as plain .xlsx or CSV",
    rb"\x0e\x03\x13\x01": "HDF4. Convert it to HDF5, as with h4toh5",
    rb"CDF[\x01\x02\x05]": "classic netCDF. Convert it to netCDF-4, as with nccopy -k nc4",
    rb"\x1f\x8b\x08": "packed with gzip. Unpack it",
    rb"\x1aE\xdf\xa3": "a Matroska or WebM movie. Convert it to AVI or MP4",
    rb"\0...ftyphei": "a HEIF picture. Save it as PNG or TIFF",
    rb"II\*\0....CR\x02|\0...ftypcrx ": "a Canon raw file. Convert it to DNG",
    rb"#\?(RADIANCE|RGBE)": "a Radiance picture, not an ENVI header. Save it as TIFF",
    rb"P7\s+[#A-Z]|P[Ff]\s+\d+\s+\d+\s+-?\d": "a PAM or PFM picture. Save it as PGM or TIFF",
}


def reader_of(path: Path) -> Any:
    """The module for the format of `path`.

    Each has `scan`, which lists a file's variables, and `write_sample`, which writes a small valid
    file to test the reader on.
    """
    if (name := _format(path)) == "movie":
        require_video_extra()
    return import_module(f"{__package__}.{name}")


def files_of(path: Path) -> list[Path]:
    """The files that are read for `path`: itself, a folder's pictures, or ENVI's two."""
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        shown = (file for file in path.iterdir() if not file.name.startswith("."))
        return sorted((f for f in shown if f.suffix.lower() in PICTURE_SUFFIXES), key=numeric_order)
    if path.suffix.lower() == ".hdr":
        names = (f"{path.with_suffix('')}{s}" for it in _ENVI_VALUES for s in (it, it.upper()))
        return [path, *map(Path, islice(filter(os.path.isfile, names), 1))]
    if path.name and path.suffix.lower() in _ENVI_VALUES:
        for header in path.with_suffix(".hdr"), path.with_suffix(".HDR"), Path(f"{path}.hdr"):
            if os.path.isfile(header) and _is_envi(_start(header)):  # noqa: PTH113
                return [header, path]
    return [path]


def numeric_order(name: str | Path) -> list[str | int]:
    """A key for sorting that puts m2.png before m10.png."""
    parts = re.split("([0-9]+)", str(name).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def require_video_extra() -> None:
    """Raise InputError unless MP4 and AVI can be read and written."""
    if find_spec("av") is None:
        raise InputError(
            'MP4 and AVI need PyAV. In your clone of csimaging, run: pip install ".[video]"'
        )


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(520)


def _is_envi(start: bytes) -> bool:
    """In any encoding, and after any byte order mark."""
    return start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t").startswith(b"ENVI")


def _format(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError("it is a device. Name a file.")
    if not (start := _start(path)):
        raise InputError("it is empty. Save or copy it again.")
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and start.startswith(b"PK"):
        return "text"
    for signature, name in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return name
    if _is_envi(start) if suffix == ".hdr" else len(files_of(path)) > 1:
        return "envi"
    for signature, what in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"it is {what}.")
    if suffix in TEXT_SUFFIXES and suffix != ".xlsx":
        return "text"
    if re.match(rb"P[1-6][\s#]", start):  # Only now, as a table's header could start so too.
        return "netpbm"
    if suffix in (".h5", ".hdf5", ".hdf"):  # The signature may follow a user block of any size.
        return "hdf5"
    if suffix == ".mat" and 0 in start[:4]:  # Version 4 has no signature.
        return "mat"
    if suffix == ".mat":
        raise InputError("it is not one of MATLAB's binary formats. Save it with save -v7.")
    if suffix in SUFFIXES:
        raise InputError(
            f"it does not start as a {suffix} file does, so it is not what its suffix says, or is "
            "cut short. Save or copy it again."
        )
    raise InputError(f"its format is not known. Save it as one of {' '.join(SUFFIXES)}")
