"""The scenes, masks and matrices that an operator is built for, where its author gives none."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from csimaging.core.arrays import Shape, describe
from csimaging.core.options import REQUIRED, options_of
from csimaging.testing._trial import Trial, noise

Context = dict[str, Any]

_SHAPES: list[Shape] = [(32, 64), (15, 21), (16, 8, 3)]
_FALLBACK_SHAPES: list[Shape] = [(32, 32), (16, 16, 4), (256,)]
_DATA = ("shape", "mask", "matrix")


def operator_trials(cls: type, arguments: dict[str, Any]) -> list[Trial]:
    """A trial for each way to fill in what `cls` declares and `arguments` leave open."""
    options = options_of(cls)
    needed = {name for name, option in options.items() if option.default is REQUIRED}
    trials: dict[str, Trial] = {}
    for context, fallback in _contexts(arguments):
        offered = context | {"ratio": 0.25, "seed": 1}
        given = {key: value for key, value in offered.items() if key in options} | arguments
        label = ", ".join(_words(key, given[key]) for key in _DATA if given.get(key) is not None)
        if needed <= given.keys() and label not in trials:
            build = partial(cls, **given)
            trials[label] = Trial(label=label or "no scene", build=build, fallback=fallback)
    return list(trials.values())


def _contexts(arguments: dict[str, Any]) -> Iterator[tuple[Context, bool]]:
    """Each context, and whether it is a fallback."""
    shape, mask, matrix = (arguments.get(key) for key in _DATA)
    if shape is not None:
        usual, others = [tuple(shape)], []
    elif mask is not None or matrix is not None:
        # The author's own array fixes the scene, so one shape that fits it is all there is.
        yield {}, False
        implied = np.shape(arguments["matrix"])[1:] if mask is None else np.shape(mask)
        usual, others = [], [implied, *_SHAPES, *_FALLBACK_SHAPES]
    else:
        usual, others = _SHAPES, _FALLBACK_SHAPES
        if any(map(np.ndim, arguments.values())):  # Another array may fix the scene.
            yield {}, True
    for shapes, fallback in ((usual, False), (others, True)):
        yield from ((context, fallback) for each in shapes for context in _filled(each))


def _filled(shape: Shape) -> Iterator[Context]:
    # A grey mask tells the sum of its squares from its sum, and its zeros find bare divisions.
    grey, size = np.clip(noise(shape, 7), 0, 1), math.prod(shape)
    masks: list[Context] = [{}, {"mask": grey}, {"mask": np.sign(grey)}]
    matrices: list[Context] = [{}, {"matrix": noise((min(size // 4 + 1, 64), size), 8)}]
    for mask, matrix in product(masks, matrices):
        yield {"shape": shape} | mask | matrix


def _words(key: str, value: Any) -> str:
    sides = describe(value if key == "shape" else np.shape(value))
    binary = key == "mask" and np.isin(value, (0, 1)).all()
    return f"{'0/1 ' if binary else ''}{key} {sides}"
