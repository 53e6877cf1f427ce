"""Edge-preserving diffusion: the quick preview for video and spectral snapshots."""

from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, Scene, real_array, scene_of
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.simd import LANES, aligned_zeros
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import cube_shape, from_opponent, to_opponent
from csimaging.transforms.diffusion.kernel import diffuse


class _Flow(NamedTuple):
    """A step is stable while 8·rate + 4·depth_rate is below two. Each was tuned on its scenes."""

    steps: int
    rate: float
    depth_rate: float
    depth_edge: float
    """The jump between slices that counts as an edge, over sigma."""
    schedule: Schedule


_VIDEO = Schedule(iterations=24, first=2.7, floor=0.75, damping=0.5, caution=0.4)
_FLOWS = {
    "video": _Flow(2, 0.17, 0.15, 0.25, _VIDEO),
    "spectral": _Flow(4, 0.17, 0.1, 10, Schedule(iterations=30, first=2, floor=0.5, damping=5)),
}
_STILL = _Flow(3, 0.2, 0.0, 1, Schedule(first=0.5, last=1, damping=2))
_FAST_VIDEO = _Flow(2, 0.205, 0.08, 0.08, _VIDEO)
"""For fast motion, where frames must hardly be mixed. Every run on a video starts with this."""
_SPEED_MEASURED_AT = 6
"""The call of `denoise` after which the video's speed is measured, and the rates are set by it."""
_SLOW, _FAST = 0.65, 1.0
"""Bounds on `_speed`, which is about one for motion of five pixels a frame."""


class Diffusion(Denoiser):
    """A few steps of diffusion that slows at edges, which are jumps larger than sigma.

    In the image plane the flow is that of smoothed total variation. Between frames it stops at
    large jumps (Perona and Malik), so still parts are averaged and moving ones are not smeared.
    Repeated steps favour smooth shading, where total variation leaves terraces.
    """

    takes_colour_video = True

    def denoise(self, x: Array, sigma: float) -> Array:
        return _diffused(x, sigma, _FLOWS.get(scene_of(np.shape(x)), _STILL))

    def schedule(self, scene: Scene) -> Schedule:
        return _FLOWS.get(scene, _STILL).schedule

    def begin(self, scene: Scene) -> Denoiser:
        return _Run(scene)


class _Run(Denoiser):
    """One reconstruction. The slower a video turns out to be, the more its frames are mixed."""

    takes_colour_video = True

    def __init__(self, scene: Scene) -> None:
        self._video, self._calls = scene == "video", 0
        self._flow = _FAST_VIDEO if self._video else _FLOWS.get(scene, _STILL)

    def denoise(self, x: Array, sigma: float) -> Array:
        out = _diffused(x, sigma, self._flow)
        self._calls += 1
        if self._video and self._calls == _SPEED_MEASURED_AT:
            speed, slow, fast = _speed(out), _FLOWS["video"], _FAST_VIDEO
            rate, depth_rate, edge = (
                float(np.interp(speed, (_SLOW, _FAST), ends))
                for ends in zip(slow[1:4], fast[1:4], strict=True)
            )
            self._flow = slow._replace(rate=rate, depth_rate=depth_rate, depth_edge=edge)
        return out


def _speed(video: Array) -> float:
    """The mean change from frame to frame, over the mean change across four pixels."""
    if video.ndim < 3 or video.shape[-1] < 2 or min(video.shape[:2]) < 5:
        return 0.0
    here = video[:-4:7, :-4:7]
    in_space = (np.abs(video[4::7, :-4:7] - here) + np.abs(video[:-4:7, 4::7] - here)).mean() / 2
    return float(np.abs(np.diff(here)).mean() / in_space) if in_space > 0 else 0.0


def _diffused(x: Array, sigma: float, flow: _Flow) -> Array:
    x = real_array(x, "image")
    if sigma <= 1e-30:
        return x.copy()
    height, width, depth = cube_shape(x.shape)
    length, coloured = width * depth, x.ndim == 4
    # Nothing flows from the last frame of one colour to the first of the next.
    rates = aligned_zeros((LANES * depth,)).reshape(-1, x.shape[3] if coloured else depth)
    rates[:, :-1] = flow.depth_rate
    rows = (to_opponent(x) if coloured else x).reshape(height, length)
    out = np.empty_like(rows)
    edges = float(sigma), float(sigma * flow.depth_edge)
    settings = depth, flow.steps, rates.ravel(), (flow.rate, *edges)
    in_strips(diffuse, height, rows, *settings, out, least=max(8, 2**19 // length))
    return from_opponent(out.reshape(x.shape)) if coloured else out.reshape(x.shape)
