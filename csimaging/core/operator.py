"""The contract of a sensing operator."""

import inspect
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from csimaging.core.arrays import Array, Scene, Shape, inner, real_array, scene_of, shaped
from csimaging.core.clues import Clues
from csimaging.core.linalg import conjugate_gradients, largest_eigenvalue
from csimaging.core.stream import Stream

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_CORE = "csimaging.core"

_FEW_EMPTY = 0.1
"""A smaller share of empty rows does no harm, and to leave them out would cost time."""


class Operator(ABC):
    """A real linear map A from a scene to its measurements.

    Set `input_shape` and `output_shape`, and define `forward` and `adjoint`. The rest has correct
    defaults. No method may change its argument, or the map.

    An operator can be used like a matrix. `A @ x` and `A(x)` measure a scene, `A.T @ y` applies
    the adjoint, and `A.shape` is (M, N), the numbers of readings and of unknowns, as in SciPy.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> class EveryOtherRow(cs.Operator):
        ...     input_shape, output_shape = (8, 8), (4, 8)
        ...     def forward(self, x):
        ...         return x[::2].copy()
        ...     def adjoint(self, y):
        ...         x = np.zeros(self.input_shape, y.dtype)
        ...         x[::2] = y
        ...         return x
        >>> A = EveryOtherRow()
        >>> A.shape, (A.T @ (A @ np.ones((8, 8)))).shape
        ((32, 64), (8, 8))
    """

    input_shape: Shape
    output_shape: Shape

    dtype: DTypeLike = np.float32
    """The precision that reconstruction runs in."""

    scene: Scene | None = None
    """What the input shows. None leaves it to the shape: see `scene_kind`."""

    default_transform: str | None = None
    """The prior to use when none is named. None leaves it to the kind of scene."""

    default_bounds: tuple[float | None, float | None] = (None, None)
    """The least and greatest value of a pixel, where the caller gives no `bounds`."""

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return Ax, free of noise."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Return Aᵀy."""

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        """Return (AAᵀ + ρI)⁻¹r, in the least-squares sense where that matrix is singular."""
        r = real_array(r, "residual", self.dtype)
        tolerance = 1e-5 if r.dtype == np.float32 else 1e-12
        return conjugate_gradients(
            lambda z: self.forward(self.adjoint(z)) + rho * z, r, tolerance, limit=200
        )

    def norm(self) -> float:
        """Return ‖A‖₂, the largest singular value."""
        return self._lanczos_norm

    def first_guess(self, y: Array) -> Array:
        """Return a cheap estimate to start from. The default is the flat scene that fits best."""
        return np.full(self.input_shape, flat_level(self, y), self.dtype)

    def simplified(self, y: Array) -> tuple["Operator", Array]:
        """Return the operator and readings to solve with, given raw readings that may hold NaN.

        A camera that records pairs, for one, takes their differences here. Scale them so that
        noise keeps its standard deviation, and `Result.noise_std` its meaning.
        """
        return self, y

    def approximation(self, missing: Array) -> "Operator | None":
        """Return a quicker stand-in for one run of a scheduled solver, or None if there is none.

        It has the same shapes. Its `solve_gram` may fall short of the exact answer, which later
        iterations make up for. It leaves out the readings at the flat indices `missing`: it
        ignores them in its argument, and returns zero for them.
        """
        return None

    def window(self, rows: slice, columns: slice) -> tuple["Operator", tuple[slice, ...]] | None:
        """Return the operator of one part of the scene and the index of its measurements.

        The slices have explicit bounds, multiples of `window_step` except at the scene's far
        edges. None, the default, says that the operator is not local and cannot be tiled so.
        """
        return None

    def window_step(self) -> tuple[int, int]:
        """Return the rows and columns that a window's bounds must be multiples of."""
        return 1, 1

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """Return whether these files are this camera's, so that `--operator` may be left out.

        A subclass does not inherit this claim. It is used when it is named, or claims files itself.
        """
        return False

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """Return the options that follow from the files, such as a shape.

        What the user gave prevails, but for arrays, which may be returned rearranged. Raise
        `InputError` with the remedy where the files leave something open.
        """
        return {}

    def reading_warnings(self, y: Array) -> list[str]:
        """Return a sentence for each fault that this camera can see in a lab's raw readings."""
        return []

    def without_dark(self, y: Array) -> "tuple[Operator, Array, list[str]] | None":
        """Find the dark level in a lab's raw readings, where this camera has a way to.

        Return the camera with its own arrays freed of theirs, the level to subtract from `y`, and
        a sentence for each correction. None, the default, leaves it to the general checks.
        """
        return None

    def to_scipy(self) -> "LinearOperator":
        """Return A as a SciPy `LinearOperator` on flattened arrays."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            (math.prod(self.output_shape), math.prod(self.input_shape)),
            matvec=lambda x: self.forward(x.reshape(self.input_shape)).ravel(),
            rmatvec=lambda y: self.adjoint(y.reshape(self.output_shape)).ravel(),
            dtype=self.dtype,
        )

    def __matmul__(self, x: ArrayLike) -> Array:
        """Return Ax. Flat values give flat ones, and a further last axis holds several scenes."""
        x, shape = real_array(x, "argument", self.dtype), tuple(self.input_shape)
        if x.shape == shape:
            return self.forward(x)
        if x.shape[:-1] in (shape, (math.prod(shape),)):
            return np.stack([self @ column for column in np.moveaxis(x, -1, 0)], axis=-1)
        y = self.forward(shaped(x, shape, "argument", self.dtype))
        return y.ravel() if x.ndim == 1 else y

    def __call__(self, x: ArrayLike) -> Array:
        """Return `self @ x`."""
        return Operator.__matmul__(self, x)

    if TYPE_CHECKING:
        shape: Any
        T: Any
    else:

        def __getattr__(self, name: str) -> Any:
            """`shape` and `T` are fallbacks, since a plugin may have its own uses for them."""
            if name == "shape":
                return math.prod(self.output_shape), math.prod(self.input_shape)
            if name == "T":
                return _Transposed(self)
            return getattr(super(), "__getattr__", super().__getattribute__)(name)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.input_shape} → {self.output_shape}>"

    # The map never changes, so what is measured about it is measured once.

    @cached_property
    def _lanczos_norm(self) -> float:
        like = np.zeros(self.output_shape, self.dtype)
        return math.sqrt(max(largest_eigenvalue(lambda z: self.forward(self.adjoint(z)), like), 0))

    @cached_property
    def _flat_response(self) -> Array:
        return np.array(self.forward(np.ones(self.input_shape, self.dtype)), self.dtype, order="C")

    @cached_property
    def _empty_rows(self) -> Array:
        empty = self._flat_response == 0
        if empty.mean() > _FEW_EMPTY:
            noise = Stream(0, "probe").uniform(math.prod(self.input_shape)).astype(self.dtype)
            empty &= self.forward(noise.reshape(self.input_shape)) == 0
        return np.asarray(empty & (_FEW_EMPTY < empty.mean() < 1))

    @cached_property
    def _row_energy(self) -> float:
        rows = ~self._empty_rows
        probe = Stream(0, "probe").bits(rows.size).astype(self.dtype).reshape(rows.shape) - 0.5
        if np.ptp(probe[rows]):
            probe -= probe[rows].mean()
        probe *= rows
        spread = self.adjoint(probe)
        return inner(spread, spread) / inner(probe, probe) or self.norm() ** 2


class _Transposed(Operator):
    """Aᵀ, as an operator."""

    def __init__(self, operator: Operator) -> None:
        self.T, self.dtype = operator, operator.dtype
        self.input_shape, self.output_shape = operator.output_shape, operator.input_shape

    def forward(self, x: Array) -> Array:
        return np.asarray(self.T.adjoint(x))

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self.T.forward(y))


def optional_method(plugin: object, name: str) -> Any:
    """A method that the contracts gained after their release, such as `fits_files`.

    A plugin may use that name for something else. Its member is then passed over.
    """

    def form(member: object) -> tuple[type, int] | None:
        function: Any = getattr(member, "__func__", member)
        is_function = inspect.isfunction(function)
        return (type(member), len(inspect.signature(function).parameters)) if is_function else None

    cls, instance = (plugin, None) if isinstance(plugin, type) else (type(plugin), plugin)
    members = {base: vars(base)[name] for base in cls.__mro__ if name in vars(base)}
    wanted = next(form(it) for base, it in members.items() if base.__module__.startswith(_CORE))
    return next(it for it in members.values() if form(it) == wanted).__get__(instance, cls)


def bounds_of(operator: Operator) -> tuple[float | None, float | None]:
    """The operator's `default_bounds`, unless it uses that name for something else."""
    match operator.default_bounds:
        case tuple((None | int() | float(), None | int() | float())):
            return operator.default_bounds
    return None, None


def scene_kind(operator: Operator) -> Scene:
    """What the operator looks at: its own word, or else a guess from its shape."""
    return operator.scene or scene_of(tuple(operator.input_shape))


def flat_response(operator: Operator) -> Array:
    """The measurements of a scene of ones. They are shared, so must not be changed."""
    return operator._flat_response


def empty_rows(operator: Operator) -> Array:
    """Where a row of A is zero, as under a closed part of a mask. Such a reading is no reading."""
    return operator._empty_rows


def reading_count(operator: Operator) -> int:
    """The number of readings, less the `empty_rows`."""
    return int(np.count_nonzero(~empty_rows(operator)))


def flat_level(operator: Operator, y: Array) -> float:
    """The uniform brightness that best explains `y`. Zero for a signal, which has no background."""
    response = flat_response(operator)
    energy = inner(response, response)
    # An operator that is blind to the mean responds with rounding error alone.
    blind = energy <= 1e-6 * math.prod(operator.input_shape) * row_energy(operator)
    return 0.0 if blind or scene_kind(operator) == "signal" else inner(response, y) / energy


def row_energy(operator: Operator) -> float:
    """The mean squared length of A's rows that are not empty, estimated from one random probe.

    The probe has no mean, which leaves out the one huge eigenvalue that 0/1 patterns have.
    """
    return operator._row_energy
