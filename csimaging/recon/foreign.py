"""Plain functions, and SciPy's and PyLops's operators, behind the contracts of a plugin.

Such code never promised to leave its argument alone, or to return a new array. So it works on
copies, and every result is checked.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core.arrays import Array, Shape, checked_shape, shaped
from csimaging.core.errors import InputError
from csimaging.core.linalg import Map
from csimaging.core.operator import Operator
from csimaging.core.prior import Denoiser
from csimaging.recon.complex_readings import joined


class FunctionOperator(Operator):
    """An operator made of two functions, which give and take readings of the `sensor`'s shape.

    If those are complex, its own readings are their real and imaginary parts, on a first axis.
    """

    def __init__(
        self, forward: Map, adjoint: Map, scene: Shape, sensor: Shape, dtype: DTypeLike
    ) -> None:
        self._forward, self._adjoint, self._sensor = forward, adjoint, sensor
        self.input_shape, self.output_shape, self.dtype = scene, sensor, dtype
        if np.iscomplexobj(forward(np.ones(scene, dtype))):
            self.complex_axis, self.output_shape = 0, (2, *sensor)

    def forward(self, x: Array) -> Array:
        y, name = self._forward(np.array(x, self.dtype)), "result of forward"
        if self.complex_axis is None:
            return shaped(y, self._sensor, name, self.dtype).copy()
        return np.stack(
            [shaped(it(y), self._sensor, name, self.dtype) for it in (np.real, np.imag)]
        )

    def adjoint(self, y: Array) -> Array:
        y = np.array(y, self.dtype)
        x = self._adjoint(y) if self.complex_axis is None else self._adjoint(joined(y))
        return shaped(np.real(x), self.input_shape, "result of adjoint", self.dtype).copy()


class FunctionPrior(Denoiser):
    """A prior made of a function (image, sigma) → image."""

    takes_colour_video = True

    def __init__(self, function: Callable[[Array, float], Array]) -> None:
        if not _takes_image_and_sigma(function):
            raise InputError(
                "A function used as the prior is called with the image and sigma, in that order. "
                "Wrap this one, as in lambda image, sigma: denoise(image, sigma=sigma)."
            )
        self._function = function

    def denoise(self, x: Array, sigma: float) -> Array:
        return shaped(self._function(x.copy(), sigma), x.shape, "denoised image", x.dtype).copy()


def from_functions(forward: Map, adjoint: Map, y: Array, shape: Shape | None) -> Operator:
    """Without a `shape`, the scene has that of the adjoint's result."""
    dtype = _precision(y.dtype)
    zeros = np.zeros(y.shape, y.dtype if y.dtype.kind == "c" else dtype)
    shape = shape or checked_shape(np.shape(adjoint(zeros)), range(1, 6))
    return FunctionOperator(forward, adjoint, shape, y.shape, dtype)


def from_linear_operator(source: Any, y: Array, shape: Shape | None) -> Operator:
    """SciPy's and PyLops's operators act on flat vectors. PyLops keeps the shapes beside."""
    count, size = map(int, source.shape)
    scene = checked_shape(_sides(source, "dims", size)) if shape is None else shape
    if (count, size) != (y.size, math.prod(scene)):
        raise InputError(
            f"The operator maps {size} values to {count}, but the scene has shape {scene} and "
            f"there are {y.size} measurements."
        )
    # The right number of values in another layout would give a scrambled picture.
    shaped(np.zeros(scene, np.float32), _sides(source, "dims", size), "scene")
    shaped(np.zeros(y.shape, np.float32), _sides(source, "dimsd", count), "measurements")
    forward, adjoint = partial(_flat, source.matvec), partial(_flat, source.rmatvec)
    try:
        adjoint(np.zeros(count, source.dtype))
    except NotImplementedError as error:
        raise InputError("The operator has no adjoint. Define its rmatvec too.") from error
    return FunctionOperator(forward, adjoint, scene, y.shape, _precision(source.dtype))


def _sides(source: Any, attribute: str, size: int) -> Shape:
    return tuple(map(int, getattr(source, attribute, [size])))


def _flat(function: Map, values: Array) -> Array:
    return function(values.ravel())


def _precision(dtype: DTypeLike) -> DTypeLike:
    return np.float64 if dtype in (np.float64, np.complex128) else np.float32


def _takes_image_and_sigma(function: Callable[..., Array]) -> bool:
    """False if sigma would be refused, or land in another parameter than the one called sigma."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        return True
    try:
        bound = signature.bind(None, None)
    except TypeError:
        return False
    return "sigma" in bound.arguments or "sigma" not in signature.parameters
