"""FITS, the astronomers' format that many scientific cameras save, through Astropy."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from csimaging.io import limits
from csimaging.io.failures import damaged
from csimaging.io.pixels import LAST_AXIS_NOTE, frames_are_last
from csimaging.io.scaling import scaled
from csimaging.io.variables import Array, Contents, Variable


def scan(path: Path) -> Contents:
    """Each image, under its own name. The rows keep the order in which they are stored."""
    variables: dict[str, Variable] = {}
    notes, size, previous = [], path.stat().st_size, -1
    with _open(path) as units:
        for index, unit in enumerate(units):
            limits.check_count(index + 1, limits.MAX_ENTRIES, "variables")
            if place := unit.fileinfo():  # The last block of 2,880 bytes may lack its padding.
                if not previous < place["datLoc"] < size + 2880 - place["datSpan"]:
                    raise damaged("an image ends early")
                previous = place["datLoc"]
            if not (unit.is_image and unit.shape and all(unit.shape)):
                continue
            limits.check_packing(math.prod(unit.shape), size)
            limits.check_pixels(*(1, *unit.shape)[-2:])
            name = "picture" if unit.name in ("", "PRIMARY") else unit.name.lower()
            name += str(index + 1) * (name in variables)
            shape, dtype = unit.shape, unit.section[(slice(1),) * len(unit.shape)].dtype
            load = partial(_load, path, index)
            if len(shape) < 3 or frames_are_last(shape):
                notes += [LAST_AXIS_NOTE] * (len(shape) > 2)
                variables[name] = Variable(path, name, shape, dtype, load)
            else:
                shape = (*shape[-2:], *shape[-3::-1])
                turned = partial(_turned, load)
                variables[name] = Variable(path, name, shape, dtype, turned, turned)
            if dtype.kind == "u" and "BLANK" in unit.header:  # Older Astropy overlooks it here.
                missing = unit.header["BLANK"] + unit.header.get("BZERO", 0)
                variables[name] = scaled(variables[name], [], missing=missing)
    return Contents.of(path, list(variables.values()), notes)


def write_sample(path: Path) -> Path:
    with path.open("wb") as file:
        fits.writeto(file, np.eye(4))
    return path


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        yield fits.open(file, memmap=False)


def _load(path: Path, index: int, *frame: int) -> Array:
    with _open(path) as units:
        return np.asarray(units[index].section[frame] if frame else units[index].data)


def _turned(load: Any, *frame: int) -> Array:
    """Frames × … × rows × columns as rows × columns × … × frames."""
    return np.asarray(load(*frame).T.swapaxes(0, 1))
