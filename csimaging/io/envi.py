"""ENVI cubes, through Spectral Python: a text header, NAME.hdr, beside a file of raw values."""

import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from spectral.io import envi

from csimaging.core.arrays import describe
from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.atomic import atomic_write, scratch_beside
from csimaging.io.formats import files_of
from csimaging.io.mapped import mapped
from csimaging.io.scaling import scaled
from csimaging.io.text.rows import decode
from csimaging.io.variables import Array, Contents

# The order of bands, lines (rows) and samples (columns) in the file, the slowest first.
_INTERLEAVES = {"bsq": "bls", "bil": "lbs", "bip": "lsb"}
_NANOMETRES = {"nanometer": 1, "nm": 1, "micrometer": 1e3, "micron": 1e3, "um": 1e3}
_NANOMETRES |= {"millimeter": 1e6, "mm": 1e6, "centimeter": 1e7, "cm": 1e7, "meter": 1e9, "m": 1e9}
_NANOMETRES |= {"angstrom": 0.1}
_RECIPROCALS = {"wavenumber": 1e7, "ghz": 2.99792458e8, "mhz": 2.99792458e11}  # nm times the value
_NEEDED = "samples", "lines", "bands", "data type", "interleave", "byte order"


def scan(path: Path) -> Contents:
    """The cube, as rows × columns × bands, and its wavelengths. `path` is either of its files."""
    header_file, *data_file = files_of(path)
    if not data_file:
        raise InputError(f"its values are missing. Put {path.stem}.img in the same folder.")
    header, notes = _header(header_file), list[str]()
    layout, order = envi.gen_params(header), _INTERLEAVES[header["interleave"].lower()]
    sides = {"l": layout.nrows, "s": layout.ncols, "b": layout.nbands}
    shape, dtype = tuple(sides[axis] for axis in order), np.dtype(layout.dtype)
    _check_size(data_file[0].stat().st_size - layout.offset, [*sides.values()], dtype, notes)

    def view() -> Array:
        stored = np.memmap(data_file[0], dtype, "r", layout.offset, shape)
        cube = stored.transpose([order.index(axis) for axis in "lsb"])
        return cube if layout.nbands > 1 else cube[..., 0]

    def numbers(key: str, default: Any) -> Array:
        values = [value for value in np.ravel(header.get(key, ())) if value]
        return np.array(values or default, float)

    kind = "spectral" if layout.nbands > 1 else "grey"
    cube = mapped(path, "cube", view, view().shape, dtype=dtype, kind=kind)
    unit = numbers("reflectance scale factor", [1])[0] or 1
    gain, offset = numbers("data gain values", 1) / unit, numbers("data offset values", 0) / unit
    if {gain.size, offset.size} - {1, layout.nbands}:
        raise InputError("its header lacks a gain or an offset for each band. Correct the header.")
    cube = scaled(cube, notes, gain, offset, numbers("data ignore value", ()))
    if (bad := np.flatnonzero(numbers("bbl", ()) == 0) + 1).size:
        notes.append(f"The header marks {bad.size} bands as bad, from band {bad[0]} on. They stay.")
    units = header.get("wavelength units", "unknown")
    wavelengths = _nanometres(numbers("wavelength", ()), units, layout.nbands, notes)
    return Contents.of(path, [cube], notes, wavelengths)


def write_sample(path: Path) -> Path:
    write(header := path.with_suffix(".hdr"), path.with_suffix(".img"), np.ones((4, 4, 2)), None)
    return header


def _header(file: Path) -> dict[str, Any]:
    """The header's entries, once they are known to describe plain values."""
    limits.check_count(file.stat().st_size, 2**20, "bytes of header")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        # Spectral Python reads a file in this machine's encoding, whatever that of the header is.
        text = re.sub("[µμ]", "u", decode(file))
        (copy := Path(folder, "header")).write_text(text, "ascii", errors="replace")
        header: dict[str, Any] = envi.read_envi_header(copy)
    if lacking := [key for key in _NEEDED if key not in header]:
        raise InputError(f"its header does not state the {lacking[0]}. Add that line to {file}.")
    known = {"data type": envi.envi_to_dtype, "interleave": _INTERLEAVES, "byte order": ("0", "1")}
    for key, values in (known | {"file compression": ("0",)}).items():
        if str(header.get(key, 0)).lower() not in values:
            raise InputError(
                f"its header has '{key} = {header[key]}', which is not read. Save it as a plain, "
                "uncompressed ENVI file."
            )
    envi.check_compatibility(header)
    return header


def _check_size(stored: int, sides: list[int], dtype: np.dtype[Any], notes: list[str]) -> None:
    """Refuse a size that contradicts the header. A few extra bytes are taken as padding."""
    extra = stored - (needed := math.prod(sides) * dtype.itemsize)
    fault = (
        f"header states {describe(sides)} {dtype.name} values, which take {needed:,} bytes, but "
        f"there are {stored:,}"
    )
    if extra < 0 or extra * max(sides) >= needed:
        other = ", or copy the values again if they were cut short" * (extra < 0)
        raise InputError(f"its {fault}. Correct the header's sides, data type or offset{other}.")
    if extra:
        notes.append(f"The {fault}. The last {extra:,} are left out.")


def _nanometres(values: Array, units: str, bands: int, notes: list[str]) -> Array | None:
    """The wavelengths in nm. Where no unit is named, numbers below 100 can only be micrometres."""
    unit = units.lower().replace("metre", "meter").removesuffix("s")
    if len(values) == bands and values.all():
        unit = ("um" if values.max() < 100 else "nm") if unit in ("unknown", "") else unit
        if unit in _NANOMETRES:
            return values * _NANOMETRES[unit]
        if unit in _RECIPROCALS:
            return _RECIPROCALS[unit] / values
    if len(values):
        notes.append(f"Left out the {len(values)} wavelengths in {units!r} for {bands} bands.")
    return None


def write(header_file: Path, data_file: Path, cube: Array, wavelengths: ArrayLike | None) -> None:
    """Write a cube in single precision. The header comes last, so none is without its values."""
    header: dict[str, Any] = dict(zip(("lines", "samples", "bands"), cube.shape, strict=True))
    header |= {"header offset": 0, "data type": 4, "interleave": "bsq", "byte order": 0}
    if wavelengths is not None:
        header |= {"wavelength units": "Nanometers", "wavelength": np.ravel(wavelengths).tolist()}
    with atomic_write(data_file) as file:
        file.writelines(band.astype("<f4").tobytes() for band in np.moveaxis(cube, -1, 0))
    with scratch_beside(header_file) as scratch, atomic_write(header_file) as file:
        envi.write_envi_header(scratch, header)
        file.write(scratch.read_bytes())
