"""Captures: measurements and the camera that took them, in one .npz. See docs/captures.md.

A capture may come from anyone. Its header is JSON, and is checked here before anything is built.
"""

import json
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from csimaging.core.arrays import Shape
from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.atomic import atomic_write
from csimaging.io.failures import reading
from csimaging.io.npy import load_member
from csimaging.io.read import open_file
from csimaging.io.variables import Array, Contents, Kind, Variable

VERSION = 2
"""A capture that needs nothing of version 2 is written as version 1."""
_HEADER = "csimaging_capture"
_MAX_HEADER_BYTES = 2**20


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture:
    """All but `measurements` and the arrays among `options` is stored in the header."""

    operator: str
    package: str
    package_version: str
    options: dict[str, Any]
    fingerprint: list[float]
    shape: Shape
    kind: Kind
    data_range: float
    nonnegative: bool
    bits: int | None
    snr: float | None
    snapshots: int
    measurements: Array | Variable
    """In the operator's output shape, with a last axis for the snapshots if there are several."""
    channels: int | None = None
    """The number of detectors, if the operator is applied to each channel of the scene."""
    wavelengths: list[float] | None = None

    def snapshot(self, index: int) -> Array:
        """Of a capture that was read from a file, only this much is loaded."""
        stored = self.measurements
        if isinstance(stored, Variable):
            return stored.read_slice(index) if self.snapshots > 1 else stored.read()
        return stored[..., index] if self.snapshots > 1 else stored


def is_capture(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with zipfile.ZipFile(path) as archive:
            return f"{_HEADER}.npy" in archive.namelist()
    except Exception:  # The reader of ordinary files says what is wrong with it.
        return False


def write_capture(path: Path, capture: Capture) -> None:
    """Write atomically."""
    header = {"version": VERSION} | vars(capture)
    if not (capture.channels or capture.wavelengths or len(capture.shape) > 3):
        header["version"] = 1
        del header["channels"], header["wavelengths"]
    arrays: dict[str, Any] = {"measurements": header.pop("measurements")}
    header["options"] = {k: _packed(f"option.{k}", v, arrays) for k, v in capture.options.items()}
    arrays[_HEADER] = np.array(json.dumps(header, allow_nan=False))
    with atomic_write(path) as file:
        np.savez_compressed(file, **arrays)


def read_capture(path: Path) -> Capture:
    with reading(path):
        header = _header(path)
    contents = open_file(path)
    with reading(path):
        fields: dict[str, Any] = {name: header.get(name) for name in _CHECKS}
        for name, sound in _CHECKS.items():
            if not sound(fields[name]):
                raise _damaged(f"its {name} is missing or makes no sense")
        options = {key: _unpacked(value, contents) for key, value in header["options"].items()}
        measurements = _variable("measurements", contents)
    fields |= {"options": options, "shape": tuple(header["shape"]), "measurements": measurements}
    return Capture(**fields)


def _header(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        if archive.getinfo(f"{_HEADER}.npy").file_size > _MAX_HEADER_BYTES:
            raise _damaged("its header is far too long")
    header = json.loads(load_member(path, f"{_HEADER}.npy").item())
    if not isinstance(header, dict) or not _is_count(version := header.get("version")):
        raise _damaged("it has no version")
    if header["version"] > VERSION:
        raise InputError(
            f"it is a capture of version {version}, and this csimaging reads up to version "
            f"{VERSION}. Upgrade csimaging."
        )
    return header


def _packed(name: str, value: Any, arrays: dict[str, Any]) -> Any:
    """An option for the header. Its arrays go into `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        arrays[name] = np.vstack([entries.row, entries.col, entries.data]) * np.float64(1)
        if not entries.nnz:
            arrays[name] = np.zeros((3, 1))
        return {
            "sparse": name,
            "shape": entries.shape,
            "double": entries.dtype in (np.float64, np.complex128),
        }
    return value


def _unpacked(value: Any, contents: Contents) -> Any:
    if not isinstance(value, dict):
        return tuple(value) if isinstance(value, list) else value
    if "array" in value:
        return _member(value["array"], contents)
    if not _is_shape(value.get("shape")) or max(value["shape"]) > limits.MAX_PIXELS:
        raise _damaged("an option is neither a value nor an array")
    from scipy.sparse import coo_array

    rows, columns, entries = _member(value["sparse"], contents)
    single = np.complex64 if entries.dtype.kind == "c" else np.float32
    entries = entries.astype(np.result_type(single, np.float64) if value["double"] else single)
    places = rows.real.astype(int), columns.real.astype(int)
    return coo_array((entries, places), tuple(value["shape"]))


def _variable(name: str, contents: Contents) -> Variable:
    """Only an option's array may be complex."""
    found = contents.variables.get(name)
    if found is None or (found.dtype.kind == "c" and not name.startswith("option.")):
        raise _damaged(f"it lacks the real array {name!r}")
    return found


def _member(name: str, contents: Contents) -> Array:
    limits.check_bytes(_variable(name, contents).shape, 8)
    return load_member(contents.path, f"{name}.npy")


def _damaged(fault: str) -> InputError:
    return InputError(f"the capture is damaged: {fault}. Make or copy it again.")


def _is_count(value: Any) -> bool:
    return type(value) is int and value > 0


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _are_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_number, value))


def _is_shape(value: Any) -> bool:
    return isinstance(value, list) and 0 < len(value) <= 4 and all(map(_is_count, value))


def _is_name(value: Any) -> bool:
    """Whether it names a plugin and no more: after a colon would come options."""
    return isinstance(value, str) and ":" not in value


_CHECKS: dict[str, Any] = {
    "operator": _is_name,
    "package": _is_name,
    "package_version": lambda value: isinstance(value, str),
    "options": lambda value: isinstance(value, dict),
    "fingerprint": _are_numbers,
    "shape": _is_shape,
    "kind": lambda value: value in get_args(Kind),
    "data_range": lambda value: _is_number(value) and 1e-38 < value < 1e38,
    "nonnegative": lambda value: isinstance(value, bool),
    "bits": lambda value: value is None or (_is_count(value) and value <= 64),
    "snr": lambda value: value is None or _is_number(value),
    "snapshots": _is_count,
    "channels": lambda value: value is None or _is_count(value),
    "wavelengths": lambda value: value is None or _are_numbers(value),
}
