"""Turns what users have (names, matrices, other libraries' operators, functions) into plugins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from csimaging.core import registry
from csimaging.core.arrays import Array, Shape, checked_shape
from csimaging.core.errors import InputError, PluginError
from csimaging.core.operator import Operator, probed_once, scene_kind, take_defaults
from csimaging.core.prior import Denoiser
from csimaging.core.solver import Solver
from csimaging.core.spec import operator_for
from csimaging.recon.foreign import (
    FunctionOperator,
    FunctionPrior,
    from_functions,
    from_linear_operator,
)
from csimaging.recon.sliding import is_sliding_mask

PriorLike = str | Denoiser | Callable[[Array, float], Array]


def as_operator(source: Any, y: Array, shape: Shape | None = None) -> Operator:
    """The operator that `source` stands for, given its measurements and the scene's shape."""
    shape = None if shape is None else checked_shape(shape)
    if isinstance(source, Operator):
        return checked_operator(source, shape)
    if isinstance(source, str):
        return checked_operator(
            operator_for(source, y.size * (1 + np.iscomplexobj(y)), {"shape": shape})
        )
    if _is_linear_operator(source):
        return from_linear_operator(source, y, shape)
    if _is_pair_of_functions(source):
        return from_functions(source[0], source[1], y, shape)
    if isinstance(source, list) or hasattr(source, "ndim"):
        return registry.operator("matrix", matrix=source, shape=shape)
    raise InputError(
        "The operator must be a name, an Operator, a matrix, a SciPy or PyLops linear operator, "
        f"or a pair of functions (forward, adjoint), not {type(source).__name__}."
    )


def as_operator_of(source: Any, scene: Array) -> Operator:
    """The operator that `source` stands for, given the scene that it is to measure."""
    if isinstance(source, Operator):
        return source
    if isinstance(source, str):
        return checked_operator(registry.operator(source, shape=scene.shape))
    if _is_linear_operator(source):
        sides = getattr(source, "dimsd", source.shape[:1])
        return from_linear_operator(source, np.zeros(sides), scene.shape)
    y = np.asarray(source[0](scene.copy())) if _is_pair_of_functions(source) else scene
    return as_operator(source, y, scene.shape)


def default_transform(operator: Operator) -> str:
    """The name of the usual prior, which runs unless the user or the readings choose another."""
    by_scene = {"signal": "identity", "video": "motion", "spectral": "spectral"}
    usual = by_scene.get(scene_kind(operator), "tv" if is_sliding_mask(operator) else "patch-dct")
    return operator.default_transform or registry.built_in("transform", usual)


def as_prior(source: PriorLike) -> Denoiser:
    if isinstance(source, str):
        return registry.transform(source)
    if isinstance(source, Denoiser):
        return source
    if callable(source) and not isinstance(source, type | Operator):
        return FunctionPrior(source)
    raise InputError(
        f"The transform must be a name, a Denoiser or a function (image, sigma), not {source!r}."
    )


def as_solver(source: str | Solver) -> Solver:
    if isinstance(source, str):
        return registry.solver(source)
    if isinstance(source, Solver):
        return source
    raise InputError(f"The solver must be a name or a Solver, not {source!r}.")


def _is_linear_operator(source: Any) -> bool:
    return hasattr(source, "matvec") and hasattr(source, "rmatvec")


def _is_pair_of_functions(source: Any) -> bool:
    return isinstance(source, tuple | list) and len(source) == 2 and all(map(callable, source))


def checked_operator(operator: Operator, shape: Shape | None = None) -> Operator:
    """Refuse an operator whose results would be broadcast. Split complex ones in two."""
    if not (hasattr(operator, "input_shape") and hasattr(operator, "output_shape")):
        name = type(operator).__name__
        raise PluginError(f"The operator {name} must set input_shape and output_shape.")
    scene, readings = tuple(operator.input_shape), tuple(operator.output_shape)
    if shape not in (None, scene):
        raise InputError(f"The operator takes {scene}, not {shape}. Leave shape out.")
    if _is_real(operator):
        return operator
    dtype = np.zeros(0, operator.dtype).real.dtype
    parts = FunctionOperator(operator.forward, operator.adjoint, scene, readings, dtype)
    take_defaults(parts, operator)
    return parts


@probed_once
def _is_real(operator: Operator) -> bool:
    """Whether both methods return real values. Raise if their shapes are not as declared."""
    scene, readings = tuple(operator.input_shape), tuple(operator.output_shape)
    for method, given, wanted in (("forward", scene, readings), ("adjoint", readings, scene)):
        result = getattr(operator, method)(np.ones(given, operator.dtype))
        if np.shape(result) != wanted:
            name = f"{type(operator).__name__}.{method}"
            raise PluginError(f"{name} must return shape {wanted}, not {np.shape(result)}.")
        if np.iscomplexobj(result):
            return False
    return True
