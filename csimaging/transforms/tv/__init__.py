"""Total variation: scenes are mostly flat."""

import numpy as np

from csimaging.core.arrays import Array, Scene, real_array, scene_of
from csimaging.core.errors import InputError
from csimaging.core.prior import Denoiser, Schedule
from csimaging.transforms._channels import cube_shape, dct_basis, from_opponent, to_opponent
from csimaging.transforms.tv.kernel import DualField

_DEPTH_WEIGHTS = {"video": 0.15, "spectral": 1.0}
_COLD_SWEEPS = 200
_WARM_SWEEPS = 2
"""Sweeps for each call within a run. A lone call starts from zero, and takes `_COLD_SWEEPS`."""


class TotalVariation(Denoiser):
    """Total variation in 2-D and 3-D: `denoise` minimises ½‖u − x‖² + σ·TV(u).

    TV(u) sums the length of the gradient in the image plane, plus `depth_weight` times the
    absolute differences between neighbouring frames or bands. Colours are decorrelated instead.

    Args:
        depth_weight: The weight along frames or bands. The default suits the scene.

    Example:
        >>> import csimaging as cs
        >>> prior = cs.transform("tv", depth_weight=0)
    """

    takes_colour_video = True

    def __init__(self, depth_weight: float | None = None) -> None:
        if depth_weight is not None and not 0 <= depth_weight < np.inf:
            raise InputError(f"The depth_weight must be zero or more, not {depth_weight}.")
        self._depth_weight = depth_weight

    def denoise(self, x: Array, sigma: float) -> Array:
        return _Resumed(scene_of(np.shape(x)), self._depth_weight, _COLD_SWEEPS).denoise(x, sigma)

    def schedule(self, scene: Scene) -> Schedule:
        return Schedule(
            first=1.0, last=1.0, damping=1.0, floor=0.1 if scene in _DEPTH_WEIGHTS else 0.0
        )

    def begin(self, scene: Scene) -> Denoiser:
        return _Resumed(scene, self._depth_weight, _WARM_SWEEPS)


class _Resumed(Denoiser):
    """Each call carries on from the dual field of the last, so a few sweeps are enough."""

    takes_colour_video = True

    def __init__(self, scene: Scene, depth_weight: float | None, sweeps: int) -> None:
        self._colour, self._sweeps = scene == "colour", sweeps
        self._depth_weight = _DEPTH_WEIGHTS.get(scene, 0) if depth_weight is None else depth_weight
        self._dual: DualField | None = None

    def denoise(self, x: Array, sigma: float) -> Array:
        x = real_array(x, "image")
        if sigma <= 1e-30:
            return x.copy()
        height, width, depth = cube_shape(x.shape)
        frames = x.shape[3] if x.ndim == 4 else depth
        self._dual = self._dual or DualField(height, width, depth, frames, self._depth_weight)
        if x.ndim == 4:
            x = to_opponent(x)
        rows = (x @ dct_basis(depth).T if self._colour else x).reshape(height, -1)
        out = np.empty_like(rows)
        for _ in range(self._sweeps):
            self._dual.sweep(rows, float(sigma), out)
        out = out.reshape(x.shape)
        if x.ndim == 4:
            return from_opponent(out)
        return out @ dct_basis(depth) if self._colour else out
