"""Edge-preserving diffusion: the fast prior for video and spectral snapshots."""

from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, Scene, real_array, scene_of
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.simd import LANES, aligned_zeros
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import cube_shape
from csimaging.transforms._diffusion_kernel import diffuse


class _Flow(NamedTuple):
    """A step is stable while 8·rate + 4·depth_rate is below two. Each was tuned on its scenes."""

    steps: int
    rate: float
    depth_rate: float
    depth_edge: float
    """The jump between slices that counts as an edge, over sigma."""
    schedule: Schedule


_FLOWS = {
    "video": _Flow(
        3, 0.16, 0.17, 0.25, Schedule(iterations=26, first=2.5, floor=0.9, damping=4, caution=0.2)
    ),
    "spectral": _Flow(4, 0.17, 0.1, 10, Schedule(iterations=30, first=2, floor=0.5, damping=5)),
}
_STILL = _Flow(3, 0.2, 0.0, 1, Schedule(first=0.5, last=1, damping=2))


class Diffusion(Denoiser):
    """A few steps of diffusion that slows at edges, which are jumps larger than sigma.

    In the image plane the flow is that of smoothed total variation. Between frames it stops at
    large jumps (Perona and Malik), so still parts are averaged and moving ones are not smeared.
    Repeated steps favour smooth shading, where total variation leaves terraces.
    """

    def __init__(self) -> None:
        self._scene: Scene | None = None

    def denoise(self, x: Array, sigma: float) -> Array:
        x = real_array(x, "image")
        if sigma <= 1e-30:
            return x.copy()
        flow = _FLOWS.get(self._scene or scene_of(x.shape), _STILL)
        height, width, depth = cube_shape(x.shape)
        length = width * depth
        rates = aligned_zeros((LANES, depth))
        rates[:, :-1] = flow.depth_rate
        out = np.empty((height, length), np.float32)
        edges = float(sigma), float(sigma * flow.depth_edge)
        settings = depth, flow.steps, rates.ravel(), (flow.rate, *edges)
        least = max(8, 2**19 // length)
        in_strips(diffuse, height, x.reshape(out.shape), *settings, out, least=least)
        return out.reshape(x.shape)

    def schedule(self, scene: Scene) -> Schedule:
        return _FLOWS.get(scene, _STILL).schedule

    def begin(self, scene: Scene) -> "Diffusion":
        fitted = Diffusion()
        fitted._scene = scene
        return fitted
