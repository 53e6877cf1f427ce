"""A picture, video or cube to simulate or to compare with, in its own units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from csimaging.core.arrays import Shape, describe, scene_of, squeezed
from csimaging.core.errors import InputError
from csimaging.io.display import natural_range
from csimaging.io.limits import check_bytes
from csimaging.io.read import open_file
from csimaging.io.variables import Array, Kind, Variable

_MOST_HELD = 64
"""A video of more frames stays in its file, where the format allows."""


@dataclass(frozen=True, kw_only=True)
class Scene:
    shape: Shape
    part: Callable[[int, int], Array]
    """From one index of the last axis up to another, as float32."""
    kind: Kind
    data_range: float
    nonnegative: bool
    bits: int | None
    """None unless the source is a picture with unsigned samples."""
    notes: tuple[str, ...]

    @property
    def values(self) -> Array:
        return self.part(0, self.shape[-1])


def read_scene(argument: str | Path) -> Scene:
    """The one array of a file as a scene.

    An array does not say what it shows: a last axis of 3 is taken for colour, others for video.
    """
    contents = open_file(argument)
    return as_scene(contents.only(), contents.notes)


def as_scene(variable: Variable, notes: tuple[str, ...] = ()) -> Scene:
    """Like `read_scene`, for a file that is open."""
    shape = squeezed(variable.shape) or (1,)
    if variable.kind in ("grey", "colour"):
        shape = variable.shape
    if (len(shape) > 3 and scene_of(shape) != "video") or variable.dtype.kind == "c":
        raise InputError(
            f"{variable.path} holds {describe(shape)} {variable.dtype.name} values, but a scene is "
            "real, and is a picture, a cube, or a video of H×W×frames or H×W×3×frames."
        )
    part, step = _reader(variable, shape)
    pieces = (part(start, start + step) for start in range(0, shape[-1], step))
    facts = np.array([(it.min(), it.max(), np.count_nonzero(~np.isfinite(it))) for it in pieces])
    if unusable := int(facts[:, 2].sum()):
        raise InputError(
            f"{variable.path} has {unusable:,} NaN or infinite values, which a scene cannot "
            "have. Fill them in."
        )
    return Scene(
        shape=shape,
        part=part,
        kind=variable.kind or scene_of(shape),
        data_range=2.0**variable.bits - 1 if variable.bits else natural_range(facts[:, :2]),
        nonnegative=bool(facts[:, 0].min() >= 0),
        bits=variable.bits,
        notes=notes,
    )


def _reader(variable: Variable, shape: Shape) -> tuple[Callable[[int, int], Array], int]:
    """A function that reads a range of the last axis, and how much of it to read at a time."""

    @lru_cache(1)
    def frames(start: int, stop: int) -> Array:
        check_bytes((*shape[:-1], stop - start), 4)
        return np.stack([_single(variable.read_slice(at)) for at in range(start, stop)], axis=-1)

    if len(shape) >= 3 and shape == variable.shape and shape[-1] > _MOST_HELD:
        return frames, 1
    whole = _single(variable.read().reshape(shape))
    return lambda start, stop: np.ascontiguousarray(whole[..., start:stop]), shape[-1]


def _single(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return values.astype(np.float32, copy=False)
