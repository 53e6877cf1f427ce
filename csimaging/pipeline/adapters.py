"""Turns what users have (names, matrices, other libraries' operators, functions) into plugins."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core import registry
from csimaging.core.arrays import Array, Shape, checked_shape, real_array, shaped
from csimaging.core.errors import InputError
from csimaging.core.linalg import Map
from csimaging.core.operator import Operator, scene_kind
from csimaging.core.options import Loader
from csimaging.core.prior import Denoiser
from csimaging.core.solver import Solver

PriorLike = str | Denoiser | Callable[[Array, float], Array]


def as_operator(source: Any, y: Array, shape: Shape | None = None) -> Operator:
    """The operator that `source` stands for, given its measurements and the scene's shape."""
    shape = None if shape is None else checked_shape(shape)
    if isinstance(source, Operator):
        if shape not in (None, tuple(source.input_shape)):
            raise InputError(
                f"The operator takes {source.input_shape}, not {shape}. Leave shape out."
            )
        return source
    if isinstance(source, str):
        return operator_for(source, y.size, {"shape": shape})
    if hasattr(source, "matvec") and hasattr(source, "rmatvec"):
        return _from_linear_operator(source, y, shape)
    if isinstance(source, tuple | list) and len(source) == 2 and all(map(callable, source)):
        dtype = np.float64 if y.dtype == np.float64 else np.float32
        shape = shape or np.shape(source[1](np.zeros(y.shape, dtype)))
        return _Functions(source[0], source[1], shape, y.shape, dtype)
    if isinstance(source, list) or hasattr(source, "ndim"):
        return registry.operator("matrix", matrix=source, shape=shape)
    raise InputError(
        "The operator must be a name, an Operator, a matrix, a SciPy or PyLops linear operator, "
        f"or a pair of functions (forward, adjoint), not {type(source).__name__}."
    )


def operator_for(
    spec: str, count: int, context: dict[str, Any], load: Loader | None = None
) -> Operator:
    """Build a named operator, at the ratio that gives `count` readings unless one is given."""
    if context.get("shape") is None or context.get("ratio") is not None:
        built: Operator = registry.build("operator", spec, context, load)
        return built
    size = math.prod(checked_shape(context["shape"]))
    ratio = min(count / size, 1.0)
    # The count follows the ratio, but a camera may read each pattern twice, or pad the scene.
    for _ in range(3):
        built = registry.build("operator", spec, context | {"ratio": ratio}, load)
        reached = math.prod(built.output_shape)
        if reached == count or ratio == (ratio := min(ratio * count / reached, 1.0)):
            break
    return built


def default_transform(operator: Operator) -> str:
    """The name of the prior that runs when none is given."""
    by_scene = {"signal": "identity", "video": "tv", "spectral": "tv"}
    return operator.default_transform or by_scene.get(scene_kind(operator), "patch-dct")


def as_prior(source: PriorLike) -> Denoiser:
    if isinstance(source, str):
        return registry.transform(source)
    if isinstance(source, Denoiser):
        return source
    if callable(source) and not isinstance(source, type):
        return _Function(source)
    raise InputError(
        f"The transform must be a name, a Denoiser or a function (image, sigma), not {source!r}."
    )


def as_solver(source: str | Solver) -> Solver:
    if isinstance(source, str):
        return registry.solver(source)
    if isinstance(source, Solver):
        return source
    raise InputError(f"The solver must be a name or a Solver, not {source!r}.")


class _Functions(Operator):
    """An operator made of two functions, whose results are checked."""

    def __init__(
        self, forward: Map, adjoint: Map, input_shape: Shape, output_shape: Shape, dtype: DTypeLike
    ) -> None:
        self._forward, self._adjoint = forward, adjoint
        self.input_shape, self.output_shape, self.dtype = input_shape, output_shape, dtype

    def forward(self, x: Array) -> Array:
        return shaped(self._forward(x), self.output_shape, "result of forward", self.dtype)

    def adjoint(self, y: Array) -> Array:
        return shaped(self._adjoint(y), self.input_shape, "result of adjoint", self.dtype)


def _from_linear_operator(source: Any, y: Array, shape: Shape | None) -> Operator:
    """SciPy's and PyLops's operators act on flat vectors. PyLops keeps the shapes beside."""
    count, size = source.shape
    dtype = np.float64 if source.dtype == np.float64 else np.float32
    real_array(np.zeros(0, source.dtype), "operator")
    shape = shape or checked_shape(getattr(source, "dims", size))
    if (count, size) != (y.size, math.prod(shape)):
        raise InputError(
            f"The operator maps {size} values to {count}, but the scene has shape {shape} and "
            f"there are {y.size} measurements."
        )
    return _Functions(
        lambda x: source.matvec(x.ravel()),
        lambda r: source.rmatvec(r.ravel()),
        shape,
        y.shape,
        dtype,
    )


class _Function(Denoiser):
    def __init__(self, function: Callable[[Array, float], Array]) -> None:
        self._function = function

    def denoise(self, x: Array, sigma: float) -> Array:
        return shaped(self._function(x.copy(), sigma), x.shape, "denoised image", x.dtype)
