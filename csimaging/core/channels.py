"""Several detectors behind the same patterns."""

from collections.abc import Callable

import numpy as np

from csimaging.core.arrays import Array, Scene, shaped
from csimaging.core.operator import Operator, has_fast_solve


class PerChannel(Operator):
    """Applies one camera to each of `count` colours or bands: y[..., c] = A·x[..., c].

    The channels do not mix, so AAᵀ is that of the one camera, once for each.
    """

    def __init__(self, camera: Operator, count: int, scene: Scene | None = None) -> None:
        self.camera, self.dtype = camera, camera.dtype
        self.input_shape = (*camera.input_shape, count)
        self.output_shape = (*camera.output_shape, count)
        self.scene = scene or ("colour" if count == 3 else "spectral")
        self.solves_iteratively = not has_fast_solve(camera)

    def forward(self, x: Array) -> Array:
        return _each(self.camera.forward, shaped(x, self.input_shape, "scene", self.dtype))

    def adjoint(self, y: Array) -> Array:
        return _each(self.camera.adjoint, shaped(y, self.output_shape, "measurements", self.dtype))

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        r = shaped(r, self.output_shape, "residual", self.dtype)
        return _each(lambda channel: self.camera.solve_gram(channel, rho), r)

    def norm(self) -> float:
        return self.camera.norm()

    def first_guess(self, y: Array) -> Array:
        return _each(self.camera.first_guess, y)

    def simplified(self, y: Array) -> tuple[Operator, Array]:
        cameras, readings = zip(*map(self.camera.simplified, _channels(y)), strict=True)
        if cameras[0] is self.camera:
            return self, np.stack(readings, axis=-1)
        return PerChannel(cameras[0], len(cameras), self.scene), np.stack(readings, axis=-1)


def _channels(values: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))


def _each(apply: Callable[[Array], Array], values: Array) -> Array:
    return np.stack([apply(channel) for channel in _channels(values)], axis=-1)
