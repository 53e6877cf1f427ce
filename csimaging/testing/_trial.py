"""What the checks of every kind share: a trial, its verdicts and its test data."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core.arrays import Array, Shape, length
from csimaging.core.stream import Stream

T = TypeVar("T")

ROUNDING = 1e-4
"""The relative error that single precision may leave in an identity."""


class Failure(Exception):
    """The plugin breaks its contract. The message says what to fix."""


class Inapplicable(Exception):
    """There is nothing to check. The message says why."""


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One setting to check a plugin in. Each check builds an instance of its own."""

    label: str
    build: Callable[[], Any]
    fallback: bool = False
    """Whether to use it only if the plugin declined all trials before it."""

    def attempt(self) -> None:
        """Give the plugin its chance to decline this trial."""
        self.build()


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Failure(fault)


def require_close(got: Array, wanted: Array, fault: str, tolerance: float = ROUNDING) -> None:
    """`fault` may hold `{}`, for the relative error."""
    error = distance(got, wanted)
    require(error <= tolerance, fault.format(f"{100 * error:.3g}%"))


def require_shape(result: object, shape: Shape, method: str) -> None:
    if not isinstance(result, np.ndarray):
        raise Failure(f"{method} returned {type(result).__name__}. Return a NumPy array.")
    require(result.shape == shape, f"{method} returned shape {result.shape}. Return {shape}.")


def require_floats(result: Array, dtype: DTypeLike, method: str) -> None:
    """Finite real floats, at least as precise as `dtype`."""
    require(
        result.dtype.kind != "c",
        f"{method} returned complex numbers. Take the real part, or stack both parts as reals.",
    )
    require(
        result.dtype.kind == "f" and np.can_cast(dtype, result.dtype),
        f"{method} returned {result.dtype}. Return {np.dtype(dtype)}.",
    )
    require(np.isfinite(result).all(), f"{method} returned NaN or infinity. Guard each division.")


def require_pure(method: Callable[[Array], Any], argument: Array, name: str) -> None:
    """`method` neither writes to its argument nor reuses the array that it returned."""
    given = argument.copy()
    result = method(given)
    require(np.array_equal(given, argument), f"{name} changed its argument. Work on a copy.")
    kept = np.copy(result)
    method(-2 * argument)
    require(
        np.array_equal(result, kept, equal_nan=True),
        f"{name} overwrote the array that it had returned before. Return a new one each time.",
    )


def through_pickle(plugin: T) -> T:
    """The plugin as a worker process receives it."""
    try:
        copy: T = pickle.loads(pickle.dumps(plugin))
    except Exception as error:
        raise Failure(
            f"It cannot be sent to a worker ({error}). Define the class at the top of a module, "
            "and keep no lambda, lock or open file in it, or drop them in __getstate__."
        ) from error
    return copy


def overrides(plugin: object, base: type, method: str) -> bool:
    return getattr(type(plugin), method) is not getattr(base, method)


def distance(got: Array, wanted: Array) -> float:
    """‖got − wanted‖/‖wanted‖, which is infinite if the shapes differ."""
    if np.shape(got) != np.shape(wanted):
        return math.inf
    return length(np.abs(got - wanted)) / (length(np.abs(wanted)) or 1.0)


def noise(shape: Shape, draw: int = 0, dtype: DTypeLike = np.float32) -> Array:
    """White noise. Each `draw` is independent of the others."""
    return Stream(draw, "check").normal(math.prod(shape)).reshape(shape).astype(dtype)


def spikes(shape: Shape, count: int) -> Array:
    """A scene that is zero but for `count` samples between 1 and 2."""
    stream, scene = Stream(0, "spikes"), np.zeros(shape, np.float32)
    scene.flat[stream.permutation(scene.size)[:count]] = 1 + stream.uniform(count)
    return scene
