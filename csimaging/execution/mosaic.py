"""A sample of a large scene that is small enough to solve at once."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, bounds_of, has_fast_solve

_WINDOWS, _SIDE = 6, 64
"""Along each axis, the sample has this many windows of about this many pixels."""


def sample(operator: Operator, y: Array) -> tuple[Operator, Array]:
    """The operator and readings of windows spread over the scene, or of a small scene whole."""
    axes = zip(operator.input_shape, operator.window_step(), strict=False)
    windows = list(product(*(_spread(length, step) for length, step in axes)))
    parts = [part for window in windows if (part := operator.window(*window))]
    if len(parts) < 2 or len({tuple(part.output_shape) for part, _ in parts}) > 1:
        return operator, y
    mosaic = Mosaic([part for part, _ in parts])
    mosaic.scene, mosaic.default_transform = operator.scene, operator.default_transform
    return mosaic, np.ma.concatenate([y[index] for _, index in parts])


class Mosaic(Operator):
    """Operators of one size, with their scenes one below the other, and their readings too."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        self._parts, first = parts, parts[0]
        self.input_shape = (len(parts) * first.input_shape[0], *first.input_shape[1:])
        self.output_shape = (len(parts) * first.output_shape[0], *first.output_shape[1:])
        self.dtype = first.dtype
        self.default_bounds, self.solves_iteratively = bounds_of(first), not has_fast_solve(first)

    def forward(self, x: Array) -> Array:
        return self._each(lambda part, piece: part.forward(piece), x)

    def adjoint(self, y: Array) -> Array:
        return self._each(lambda part, piece: part.adjoint(piece), y)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        return self._each(lambda part, piece: part.solve_gram(piece, rho), r)

    def first_guess(self, y: Array) -> Array:
        return self._each(lambda part, piece: part.first_guess(piece), y)

    def simplified(self, y: Array) -> tuple[Operator, Array]:
        pieces = zip(self._parts, np.split(y, len(self._parts)), strict=True)
        parts, readings = zip(*(part.simplified(piece) for part, piece in pieces), strict=True)
        mosaic = Mosaic(parts)
        mosaic.scene = self.scene
        return mosaic, np.concatenate(readings)

    def _each(self, apply: Callable[[Operator, Array], Array], values: Array) -> Array:
        return np.concatenate(list(map(apply, self._parts, np.split(values, len(self._parts)))))


def _spread(length: int, step: int) -> list[slice]:
    size = step * math.ceil(_SIDE / step)
    if length <= _WINDOWS * size:
        return [slice(0, length)]
    starts = ((k + 0.5) * length / _WINDOWS - size / 2 for k in range(_WINDOWS))
    return [slice(first := int(start) // step * step, first + size) for start in starts]
