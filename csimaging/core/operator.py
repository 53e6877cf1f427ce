"""The contract of a sensing operator."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core.arrays import Array, Scene, Shape, inner, real_array, scene_of
from csimaging.core.linalg import conjugate_gradients, largest_eigenvalue
from csimaging.core.stream import Stream

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Operator(ABC):
    """A real linear map A from a scene to its measurements.

    Set `input_shape` and `output_shape`, and define `forward` and `adjoint`. The rest has correct
    defaults. No method may change its argument, or the map.
    """

    input_shape: Shape
    output_shape: Shape

    dtype: DTypeLike = np.float32
    """The precision that reconstruction runs in."""

    scene: Scene | None = None
    """What the input shows. None leaves it to the shape: see `scene_kind`."""

    default_transform: str | None = None
    """The prior to use when none is named. None leaves it to the kind of scene."""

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

    def window(self, rows: slice, columns: slice) -> tuple["Operator", tuple[slice, ...]] | None:
        """Return the operator of one part of the scene and the index of its measurements.

        The slices have explicit bounds, multiples of `window_step` except at the scene's far
        edges. None, the default, says that the operator is not local and cannot be tiled so.
        """
        return None

    def window_step(self) -> tuple[int, int]:
        """Return the rows and columns that a window's bounds must be multiples of."""
        return 1, 1

    def to_scipy(self) -> "LinearOperator":
        """Return A as a SciPy `LinearOperator` on flattened arrays."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            (math.prod(self.output_shape), math.prod(self.input_shape)),
            matvec=lambda x: self.forward(x.reshape(self.input_shape)).ravel(),
            rmatvec=lambda y: self.adjoint(y.reshape(self.output_shape)).ravel(),
            dtype=self.dtype,
        )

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
    def _row_energy(self) -> float:
        count = math.prod(self.output_shape)
        probe = Stream(0, "probe").bits(count).astype(self.dtype) - 0.5
        if np.ptp(probe):
            probe -= probe.mean()
        spread = self.adjoint(probe.reshape(self.output_shape))
        return inner(spread, spread) / inner(probe, probe) or self.norm() ** 2


def scene_kind(operator: Operator) -> Scene:
    """What the operator looks at: its own word, or else a guess from its shape."""
    return operator.scene or scene_of(tuple(operator.input_shape))


def flat_response(operator: Operator) -> Array:
    """The measurements of a scene of ones. They are shared, so must not be changed."""
    return operator._flat_response


def flat_level(operator: Operator, y: Array) -> float:
    """The uniform brightness that best explains `y`. Zero for a signal, which has no background."""
    response = flat_response(operator)
    energy = inner(response, response)
    # An operator that is blind to the mean responds with rounding error alone.
    blind = energy <= 1e-6 * math.prod(operator.input_shape) * row_energy(operator)
    return 0.0 if blind or scene_kind(operator) == "signal" else inner(response, y) / energy


def row_energy(operator: Operator) -> float:
    """The mean squared length of A's rows, estimated from one random probe.

    The probe has no mean, which leaves out the one huge eigenvalue that 0/1 patterns have.
    """
    return operator._row_energy
