"""An operator with some of its measurements left out."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.gram import MatrixFreeGram
from csimaging.core.hooks import optional_method
from csimaging.core.linalg import conjugate_gradients
from csimaging.core.operator import Operator, flat_level, flat_response, has_fast_solve, row_energy
from csimaging.recon.blur import blur_of

_TOLERANCE, _MOST_STEPS = 0.02, 100
"""The error allowed in a solve, relative to the step that it leads to."""


class Subset(Operator):
    """The rows of `whole` that are not `omitted`, by flat index, as a flat operator.

    If `rough`, it is for a scheduled solver, whose later iterations make up for a solve that falls
    short, and uses the camera's quicker approximation where there is one.
    """

    def __init__(self, whole: Operator, omitted: Array, rough: bool = False) -> None:
        chosen = np.ones(whole.output_shape, bool).ravel()
        chosen[omitted] = False
        self._chosen = np.flatnonzero(chosen)
        # A subset of a subset calls the camera directly, so that solves do not nest.
        self.camera: Operator = whole
        self._kept: Array = self._chosen
        self._omitted = self._missing = omitted
        if isinstance(whole, Subset):
            self.camera, self._kept = whole.camera, whole._kept[self._chosen]
            self._omitted = whole._kept[omitted]
            self._missing = np.concatenate([whole._missing, self._omitted])
        self.input_shape, self.output_shape = whole.input_shape, self._kept.shape
        self.dtype, self.scene = whole.dtype, whole.scene
        self._flat_response = np.take(flat_response(self.camera), self._kept)
        self._row_energy = row_energy(self.camera)
        self._latest: tuple[Array, Array] | None = None
        stand_in = _stand_in(self.camera, self._missing) if rough else None
        self.approximate = stand_in is not None
        self._applied = self.camera if stand_in is None else stand_in
        self.solves_iteratively = not has_fast_solve(self._applied)

    def select(self, y: Array) -> Array:
        """The kept ones among the measurements of `whole`."""
        return np.take(y, self._chosen)

    def forward(self, x: Array) -> Array:
        self._latest = x, self._applied.forward(x)
        return np.take(self._latest[1], self._kept)

    def predict(self, x: Array) -> Array:
        """The omitted measurements of `x`. They cost nothing just after `forward(x)`."""
        latest = self._latest
        every = latest[1] if latest and latest[0] is x else self._applied.forward(x)
        return np.take(every, self._omitted)

    def adjoint(self, y: Array) -> Array:
        return self._applied.adjoint(self._placed(y, self._kept))

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        if self.solves_iteratively:
            return MatrixFreeGram(self).solve(r, rho) if rho else super().solve_gram(r)
        if self.approximate or not self._missing.size:
            return np.take(self._solved(r, self._kept, rho), self._kept)
        if self._solver is not None:
            return self._solver(np.asarray(r, self.dtype), rho)
        return self._solve_through_camera(r, rho)

    def norm(self) -> float:
        """The camera's norm, which bounds this one's."""
        return self._applied.norm()

    def first_guess(self, y: Array) -> Array:
        """The camera's guess, with the missing readings filled in from a flat scene."""
        filled = flat_response(self.camera) * flat_level(self, y)
        filled.reshape(-1)[self._kept] = y
        return self.camera.first_guess(filled)

    def in_camera(self, y: Array) -> tuple[Array, Array]:
        """`y` among zeros in the whole `camera`'s shape, and the flat indices of the zeros."""
        return self._placed(y, self._kept), self._missing

    @cached_property
    def _solver(self) -> Callable[[Array, float], Array] | None:
        solver = optional_method(self.camera, "subset_solver")(self._kept)
        return solver if callable(solver) else None

    def _solve_through_camera(self, r: Array, rho: float) -> Array:
        """Use the camera's own solve, with the missing residuals chosen to make z zero there."""
        z = self._solved(r, self._kept, rho)
        leak = np.take(z, self._missing)
        if not leak.any():
            return np.take(z, self._kept)

        def leak_of(values: Array) -> Array:
            return np.take(self._solved(values, self._missing, rho), self._missing)

        # Whatever leak is left is dropped, which moves the step Aᵀz by up to ‖A‖ times as much.
        step = math.sqrt(max(inner(np.take(z, self._kept), r) - rho * inner(z, z), 0))
        allowed = _TOLERANCE * step / (self._rough_norm * length(leak))
        tolerance = min(max(allowed, 1e-5), 0.1) if rho else 1e-6
        fix = conjugate_gradients(leak_of, leak, tolerance, _MOST_STEPS if rho else 200)
        z = z - self._solved(fix, self._missing, rho)
        kept, left = np.take(z, self._kept), length(np.take(z, self._missing))
        if rho and left * self._rough_norm > 5 * _TOLERANCE * step:
            return MatrixFreeGram(self).solve(r, rho, kept)
        return kept

    @cached_property
    def _rough_norm(self) -> float:
        """About ‖A‖, without the cost of measuring it."""
        flat = inner(self._flat_response, self._flat_response) / math.prod(self.input_shape)
        return math.sqrt(max(flat, self._row_energy))

    def _solved(self, values: Array, places: Array, rho: float) -> Array:
        return self._applied.solve_gram(self._placed(values, places), rho)

    def _placed(self, values: Array, places: Array) -> Array:
        y = np.zeros(self.camera.output_shape, self.dtype)
        y.reshape(-1)[places] = values
        return y


def _stand_in(camera: Operator, missing: Array) -> Operator | None:
    """The camera's own approximation, or else the one that suits any blur."""
    own: Operator | None = optional_method(camera, "approximation")(missing)
    if own is None and (blur := blur_of(camera)):
        return blur.approximation(missing)
    return own
