"""The contract of a sensing operator."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, wraps
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from csimaging.core.arrays import (
    Array,
    Scene,
    Shape,
    inner,
    length,
    real_array,
    scene_of,
    shaped,
    squeezed,
)
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.linalg import conjugate_gradients, largest_eigenvalue
from csimaging.core.stream import Stream, signs

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_Found = TypeVar("_Found")

PROBED = ("_flat_response", "_empty_rows", "_row_energy", "_lanczos_norm", "_probed")
"""The attributes in which an operator keeps what has been measured about it."""

_FEW_EMPTY = 0.1
"""A smaller share of empty rows does no harm, and to leave them out would cost time."""


class Operator(ABC):
    """A real linear map A from a scene to its measurements.

    Set `input_shape` and `output_shape`, and define `forward` and `adjoint`. The rest has correct
    defaults. No method may change its argument, or the map.

    An operator can be used like a matrix. `A @ x` and `A(x)` measure a scene, `A.T @ y` applies
    the adjoint, and `A.shape` is (M, N), the numbers of readings and of unknowns, as in SciPy.
    `A @ B`, `2 * A`, `A + B` and `A.H` are operators again, and `scipy.sparse.linalg` takes any.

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

    complex_axis: int | None = None
    """The axis of the readings, of length 2, that holds real and imaginary parts, if one does.

    Complex measurements are then split for this operator.
    """

    solves_iteratively: bool | None = None
    """True says that `solve_gram` is overridden but slow, so the default solver does without it."""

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

    def subset_solver(self, rows: Array) -> Callable[[Array, float], Array] | None:
        """Return a `solve_gram` for flat vectors of the readings at the rising flat indices `rows`.

        With None, the default, such a solve is made of several solves with all the readings.
        """
        return None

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
        """Return a sentence for each fault that this camera can see in its raw readings."""
        return []

    def without_dark(self, y: Array) -> "tuple[Operator, Array, list[str]] | None":
        """Find the dark level in a lab's raw readings, where this camera has a way to.

        Return the camera with any dark level taken off its own arrays (such as a PSF), the level to
        subtract from `y`, and a sentence for each correction. None leaves it to the general checks.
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

    @overload
    def __matmul__(self, x: "Operator") -> "Operator": ...
    @overload
    def __matmul__(self, x: ArrayLike) -> Array: ...
    def __matmul__(self, x: "Operator | ArrayLike") -> "Operator | Array":
        """Return Ax. Flat values give flat ones, and a further last axis holds several scenes.

        For an operator B, return the operator AB.
        """
        if isinstance(x, Operator):
            return _Product(self, x)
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

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, Real):
            return NotImplemented
        return _Scaled(self, float(factor))

    def __rmul__(self, factor: float) -> "Operator":
        return Operator.__mul__(self, factor)

    def __truediv__(self, divisor: float) -> "Operator":
        return Operator.__mul__(self, 1 / divisor)

    def __neg__(self) -> "Operator":
        return _Scaled(self, -1.0)

    def __add__(self, other: "Operator") -> "Operator":
        return _Sum(self, other) if isinstance(other, Operator) else NotImplemented

    def __sub__(self, other: "Operator") -> "Operator":
        return _Sum(self, _Scaled(other, -1.0)) if isinstance(other, Operator) else NotImplemented

    if TYPE_CHECKING:
        shape: Any
        T: Any
        H: Any
        matvec: Any
        rmatvec: Any
    else:

        def __getattr__(self, name: str) -> Any:
            """These names are fallbacks, since a plugin may have its own uses for them."""
            if name == "shape":
                return math.prod(self.output_shape), math.prod(self.input_shape)
            if name in ("T", "H"):
                return _Transposed(self)
            if name in ("matvec", "rmatvec"):
                return getattr(Operator.to_scipy(self), name)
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
        self.T = self.H = operator
        self.dtype = operator.dtype
        self.input_shape, self.output_shape = operator.output_shape, operator.input_shape

    def forward(self, x: Array) -> Array:
        return np.asarray(self.T.adjoint(x))

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self.T.forward(y))


class _Scaled(Operator):
    """cA."""

    def __init__(self, operator: Operator, factor: float) -> None:
        self._operator, self._factor = operator, factor
        self.input_shape, self.output_shape = operator.input_shape, operator.output_shape
        self.dtype, self.complex_axis = operator.dtype, operator.complex_axis
        self.solves_iteratively = not (factor and has_fast_solve(operator))
        take_defaults(self, operator)

    def forward(self, x: Array) -> Array:
        return self._factor * self._operator.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self._factor * self._operator.adjoint(y)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        if not (gain := self._factor**2):
            return super().solve_gram(r, rho)
        return self._operator.solve_gram(r, rho / gain) / gain

    def norm(self) -> float:
        return abs(self._factor) * self._operator.norm()

    def first_guess(self, y: Array) -> Array:
        return self._operator.first_guess(y / (self._factor or 1))

    def simplified(self, y: Array) -> tuple[Operator, Array]:
        simpler, y = self._operator.simplified(y)
        return self if simpler is self._operator else _Scaled(simpler, self._factor), y


class _Product(Operator):
    """AB. It solves as A does if B has orthonormal rows, and as B does if A is orthogonal.

    Either may hold up to a factor, and is found by probing.
    """

    def __init__(self, outer: Operator, inner: Operator) -> None:
        between = squeezed(outer.input_shape), squeezed(inner.output_shape)
        is_flat = min(map(len, between)) < 2 and math.prod(between[0]) == math.prod(between[1])
        if between[0] != between[1] and not is_flat:
            raise InputError(
                f"In A @ B, B gives {tuple(inner.output_shape)} but A takes "
                f"{tuple(outer.input_shape)}."
            )
        self._outer, self._inner = outer, inner
        self.input_shape, self.output_shape = inner.input_shape, outer.output_shape
        self.dtype, self.complex_axis = np.result_type(outer.dtype, inner.dtype), outer.complex_axis
        take_defaults(self, inner)
        is_square = math.prod(outer.input_shape) == math.prod(outer.output_shape)
        self._inner_gain = has_fast_solve(outer) and gram_multiple(inner)
        self._outer_gain = is_square and has_fast_solve(inner) and gram_multiple(outer)
        self.solves_iteratively = not (self._inner_gain or self._outer_gain)

    def forward(self, x: Array) -> Array:
        return _applied(self._outer, _applied(self._inner, x)).astype(self.dtype, copy=False)

    def adjoint(self, y: Array) -> Array:
        between = _applied(_Transposed(self._outer), y)
        return _applied(_Transposed(self._inner), between).astype(self.dtype, copy=False)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        A, B = self._outer, self._inner
        if gain := self._inner_gain:
            return A.solve_gram(r, rho / gain) / gain
        if gain := self._outer_gain:
            between = _applied(_Transposed(A), r).reshape(B.output_shape)
            return _applied(A, B.solve_gram(between, rho / gain)) / gain**2
        return super().solve_gram(r, rho)

    def simplified(self, y: Array) -> tuple[Operator, Array]:
        simpler, y = self._outer.simplified(y)
        if simpler is self._outer:
            return self, y
        take_defaults(product := _Product(simpler, self._inner), self)
        return product, y


class _Sum(Operator):
    """A + B."""

    def __init__(self, first: Operator, second: Operator) -> None:
        shapes = [(tuple(it.input_shape), tuple(it.output_shape)) for it in (first, second)]
        if shapes[0] != shapes[1]:
            raise InputError(f"Only operators of the same shapes add up, not {first} and {second}.")
        self._parts, (self.input_shape, self.output_shape) = (first, second), shapes[0]
        self.dtype, self.scene = np.result_type(first.dtype, second.dtype), first.scene
        self.complex_axis = first.complex_axis

    def forward(self, x: Array) -> Array:
        return np.asarray(sum(_applied(part, x) for part in self._parts))

    def adjoint(self, y: Array) -> Array:
        return np.asarray(sum(_applied(_Transposed(part), y) for part in self._parts))


def _applied(operator: Operator, x: Array) -> Array:
    return operator.forward(shaped(x, tuple(operator.input_shape), "argument", operator.dtype))


def probed_once(probe: Callable[[Operator], _Found]) -> Callable[[Operator], _Found]:
    """Keep what a function finds out about an operator with that operator."""

    @wraps(probe)
    def remembered(operator: Operator) -> _Found:
        found: dict[str, _Found] = vars(operator).setdefault("_probed", {})
        if probe.__name__ not in found:
            found[probe.__name__] = probe(operator)
        return found[probe.__name__]

    return remembered


def take_defaults(operator: Operator, source: Operator) -> None:
    """Copy the kind of scene, the default prior and the default bounds from `source`."""
    operator.scene, operator.default_transform = source.scene, source.default_transform
    operator.default_bounds = bounds_of(source)


def has_fast_solve(operator: Operator) -> bool:
    """Whether the operator brings a `solve_gram` that beats conjugate gradients."""
    solve = getattr(operator.solve_gram, "__func__", None)
    return solve is not Operator.solve_gram and operator.solves_iteratively is not True


def gram_multiple(operator: Operator) -> float:
    """The s for which AAᵀ = sI, or zero if there is none."""
    probe = signs(tuple(operator.output_shape), 0, operator.dtype)
    mapped = operator.forward(operator.adjoint(probe.copy()))
    scale = inner(mapped, probe) / probe.size
    return scale if length(mapped - scale * probe) < 1e-4 * length(mapped) else 0.0


def bounds_of(operator: Operator) -> tuple[float | None, float | None]:
    """The operator's `default_bounds`, unless it uses that name for something else."""
    match operator.default_bounds:
        case tuple((None | int() | float(), None | int() | float())):
            return operator.default_bounds
    return None, None


def scene_kind(operator: Operator) -> Scene:
    """What the operator looks at: its `scene` attribute, or else a guess from its shape."""
    return operator.scene or scene_of(tuple(operator.input_shape))


def flat_response(operator: Operator) -> Array:
    """The measurements of a scene of ones. They are shared, so must not be changed."""
    return operator._flat_response


def empty_rows(operator: Operator) -> Array:
    """Where a row of A is zero, as under a closed part of a mask. Such a reading is left out."""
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
