"""An operator with some of its measurements left out."""

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.linalg import conjugate_gradients
from csimaging.core.operator import Operator, flat_fit


class Subset(Operator):
    """The rows of `whole` that are not `omitted`, both by flat index, as a flat operator."""

    def __init__(self, whole: Operator, omitted: Array) -> None:
        self._whole, self._omitted = whole, omitted
        kept = np.ones(whole.output_shape, bool).ravel()
        kept[omitted] = False
        self._kept = np.flatnonzero(kept)
        self.input_shape, self.output_shape = whole.input_shape, self._kept.shape
        self.dtype, self.scene = whole.dtype, whole.scene
        self._latest: tuple[Array, Array] | None = None
        self._norm: float | None = None

    def select(self, y: Array) -> Array:
        """The kept ones among all measurements."""
        return np.take(y, self._kept)

    def forward(self, x: Array) -> Array:
        self._latest = x, self._whole.forward(x)
        return self.select(self._latest[1])

    def predict(self, x: Array) -> Array:
        """The omitted measurements of `x`. They cost nothing just after `forward(x)`."""
        latest = self._latest
        return np.take(
            latest[1] if latest and latest[0] is x else self._whole.forward(x), self._omitted
        )

    def adjoint(self, y: Array) -> Array:
        return self._whole.adjoint(self._placed(y, self._kept))

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        """Use the whole operator's fast solve, with omitted residuals that make z zero there."""
        if not self._has_fast_solve():
            return super().solve_gram(r, rho)

        def solve(values: Array, places: Array) -> Array:
            return self._whole.solve_gram(self._placed(values, places), rho)

        z = solve(r, self._kept)
        leak = np.take(z, self._omitted)
        if leak.any():
            tolerance = min(1e-3 * length(z) / length(leak), 0.1)
            fix = conjugate_gradients(
                lambda v: np.take(solve(v, self._omitted), self._omitted), leak, tolerance, limit=50
            )
            z = z - solve(fix, self._omitted)
        return self.select(z)

    def norm(self) -> float:
        """The whole operator's norm, which bounds this one's."""
        self._norm = self._norm or self._whole.norm()
        return self._norm

    def first_guess(self, y: Array) -> Array:
        """The whole operator's guess, with the omitted readings filled in from a flat scene."""
        filled = np.array(self._whole.forward(flat_fit(self, y)), self.dtype)
        filled.flat[self._kept] = y
        return self._whole.first_guess(filled)

    def _has_fast_solve(self) -> bool:
        if isinstance(self._whole, Subset):
            return self._whole._has_fast_solve()
        return type(self._whole).solve_gram is not Operator.solve_gram

    def _placed(self, values: Array, places: Array) -> Array:
        y = np.zeros(self._whole.output_shape, self.dtype)
        y.reshape(-1)[places] = values
        return y
