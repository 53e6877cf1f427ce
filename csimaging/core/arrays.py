"""Array types, and the checks that data passes on its way in."""

import math
import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from csimaging.core.errors import InputError

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Scene: TypeAlias = Literal["signal", "grey", "colour", "video", "spectral"]

REAL_SCENES_ONLY = "Readings may be complex, if the operator gives such, but scenes are real."


def real_array(values: ArrayLike, name: str, dtype: DTypeLike = np.float32) -> Array:
    """Return `values` as contiguous floats, copying only if need be. Masked ones become NaN."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise InputError(f"The {name} must be real, not complex. {REAL_SCENES_ONLY}")
    if array.dtype.kind not in "biuf":
        raise InputError(f"The {name} must be an array of numbers, not of {array.dtype}.")
    if array is not values and np.ma.is_masked(values):
        array = np.where(np.ma.getmask(values), np.nan, array)
    return np.asarray(array, dtype=dtype, order="C")


def finite_array(values: ArrayLike, name: str, dtype: DTypeLike = np.float32) -> Array:
    """Like `real_array`, but NaN and infinity are refused too."""
    array = real_array(values, name, dtype)
    if array.size and not np.isfinite([array.min(), array.max()]).all():
        count = array.size - np.count_nonzero(np.isfinite(array))
        raise InputError(f"The {name} holds {count} NaN, infinite or masked values. Replace them.")
    return array


def shaped(values: ArrayLike, shape: Shape, name: str, dtype: DTypeLike = np.float32) -> Array:
    """Return `values` as floats of `shape`. They may come flat, but never in another layout."""
    array = real_array(values, name, dtype)
    if array.shape == shape:
        return array
    given, wanted = squeezed(array.shape), squeezed(shape)
    if array.size != math.prod(shape) or (given != wanted and min(len(given), len(wanted)) > 1):
        raise InputError(f"The {name} must have shape {shape}, not {array.shape}.")
    return array.reshape(shape)


def checked_shape(shape: int | Sequence[int], dimensions: Sequence[int] = (1, 2, 3, 4)) -> Shape:
    """Return `shape` as a tuple of positive integers with an allowed number of axes."""
    try:
        sides = tuple(operator.index(side) for side in np.atleast_1d(shape))
    except TypeError:
        raise InputError(f"A shape is made of whole numbers, not {shape!r}.") from None
    if len(sides) not in dimensions or min(sides) < 1:
        allowed = " or ".join(map(str, dimensions))
        raise InputError(f"The shape must have {allowed} positive sides, not {sides}.")
    return sides


def squeezed(shape: Sequence[int]) -> Shape:
    """The shape without its axes of length one."""
    return tuple(side for side in shape if side != 1)


def picture_shape(shape: Shape) -> Shape:
    """The shape in the usual layout: with no axes of length one, and with colours after columns.

    PyTorch has a picture as 1×1×H×W or 1×3×H×W. H×W, H×W×1 and H×W×3 stay, however narrow.
    """
    sides = shape if shape[2:] in ((), (1,), (3,)) else squeezed(shape) or (1,)
    has_colours_first = len(sides) == 3 and sides[0] == 3 and min(sides[1:]) > 4
    return (*sides[1:], 3) if has_colours_first else sides


def as_picture(values: Array) -> Array:
    """The values in their `picture_shape`."""
    if squeezed(sides := picture_shape(values.shape)) != squeezed(values.shape):
        return np.ascontiguousarray(np.moveaxis(values.squeeze(), 0, -1))
    return values.reshape(sides)


def from_picture(picture: Array, shape: Shape) -> Array:
    """The inverse of `as_picture`, for values that had this `shape`."""
    if squeezed(picture.shape) != squeezed(shape):
        picture = np.ascontiguousarray(np.moveaxis(picture, -1, 0))
    return picture.reshape(shape)


def describe(shape: Sequence[int]) -> str:
    """A shape as people write it: 256×256×8."""
    return "×".join(map(str, shape)) or "1"


def measurement_count(size: int, ratio: float) -> int:
    """How many measurements `ratio` of `size` unknowns makes: at least one."""
    if not 0 < ratio <= 1:
        raise InputError(
            f"The ratio must lie in (0, 1], not {ratio}. For a tenth, give 0.1 or 10%."
        )
    return max(1, round(size * ratio))


def scene_of(shape: Shape) -> Scene:
    """What an array of this shape most likely shows."""
    if len(shape) == 4 and shape[2] == 3:
        return "video"
    if len(shape) not in (2, 3):
        return "signal"
    if len(shape) == 2 or shape[2] == 1:
        return "grey"
    return "colour" if shape[2] == 3 else "video"


def inner(a: Array, b: Array) -> float:
    """⟨a, b⟩, summed in double precision so that no scale of data overflows."""
    return float(np.einsum("i,i->", a.ravel(), b.ravel(), dtype=np.float64))


def length(a: Array) -> float:
    """The Euclidean norm of all of `a`."""
    return math.sqrt(inner(a, a))


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse an allocation of `size` bytes that this machine cannot hold."""
    limit = _memory_limit() if size > 2**26 else math.inf
    if size > 0.8 * limit:
        raise InputError(
            f"{what} needs {size / 2**30:.1f} GiB of memory, and this machine allows "
            f"{limit / 2**30:.1f} GiB. {remedy}"
        )


def _memory_limit() -> float:
    """The least of the physical memory and the limits of the process, its container and its job."""
    import psutil

    limits = [psutil.virtual_memory().total]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    for file in _cgroup_limits():
        with suppress(OSError, ValueError):  # This group has no limit.
            limits.append(int(file.read_text()))
    return float(min(limit for limit in limits if limit > 0))


def _cgroup_limits() -> Iterator[Path]:
    """The files in which Linux may limit this process's control group, or any group above it."""
    groups = ["0::/"]
    with suppress(OSError):
        groups += Path("/proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in groups):
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            if not controllers:  # version 2
                yield Path("/sys/fs/cgroup", folder, "memory.max")
            elif "memory" in controllers.split(","):
                yield Path("/sys/fs/cgroup", controllers, folder, "memory.limit_in_bytes")
