"""The default prior for video: what moves looks the same from one frame to the next.

The motion is needed to find the frames, and the frames to find the motion, so a run improves them
in turn. At first a track spans only two frames: a long one that stood still would smear whatever
moves, and the flow would then find no motion to correct it by.
"""

from functools import cache

import numpy as np

from csimaging.core.arrays import Array, Scene, Shape, real_array, scene_of
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.simd import aligned_empty
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import COLOURS, cube_shape, dct_basis
from csimaging.transforms._flow import Flow
from csimaging.transforms._motion_kernel import (
    MARGIN,
    PHASES,
    gather_frames,
    spread_frames,
    threshold_tracks,
)
from csimaging.transforms._tracks import Tracks, cover

_SCHEDULE = Schedule(iterations=42, first=0.9, last=0.3, floor=0.02, damping=1.8)
_LONGEST = 8
"""The most frames in a track."""
_SIZES = 16, 8
"""The sides of the patches, which take turns."""

# The course of a run, counted in calls of `denoise`.
_FLOW_FROM = 4
_LONG_TRACKS_FROM = 8
_DENSE_FROM = 37
"""Until then patches overlap by a quarter, which is quick. From then on they overlap by half."""
_COARSE_UPDATES = 5
"""This many updates of the flow search for large motion. The later ones only refine it."""


class Motion(Denoiser):
    """Follows patches through the frames, and thresholds the 3-D DCT of each one's track.

    Optical flow finds the tracks. Along a track a patch hardly changes, so its frames share their
    measurements as those of a still scene would. Colours share tracks, and are decorrelated.

    Example:
        >>> import csimaging as cs
        >>> camera = cs.operator("cacti", shape=(32, 32, 4))
        >>> snapshot = camera.forward(np.ones((32, 32, 4)))
        >>> cs.reconstruct(snapshot, camera, transform="motion").image.shape
        (32, 32, 4)
    """

    takes_colour_video = True
    yields_its_name = True

    def denoise(self, x: Array, sigma: float) -> Array:
        run = _Run(scene_of(np.shape(x)), _DENSE_FROM)
        return np.asarray(np.mean([run.denoise(x, sigma) for _ in _SIZES], axis=0))

    def schedule(self, scene: Scene) -> Schedule:
        return _SCHEDULE if scene == "video" else Schedule()

    def begin(self, scene: Scene) -> Denoiser:
        return _Run(scene, 0)

    def settled(self) -> Denoiser:
        """Like `begin`, for a video that is nearly right: tracks are long and dense at once."""
        return _Run("video", _DENSE_FROM)


class _Run(Denoiser):
    """One reconstruction, as if `denoise` had been called so many times already."""

    takes_colour_video = True

    def __init__(self, scene: Scene, calls: int) -> None:
        self._scene, self._calls = scene, calls
        self._video: _Video | None = None

    def denoise(self, x: Array, sigma: float) -> Array:
        x = real_array(x, "image")
        # A sigma near the rounding of x could change nothing. NaN is passed on, for the driver.
        if not (sigma > 1e-30 and sigma > 1e-6 * max(x.max(), -x.min())):
            return x.copy()
        height, width, depth = cube_shape(x.shape)
        coloured = x.ndim == 4 or (self._scene == "colour" and depth == COLOURS)
        pixels = x.reshape(height, width, COLOURS if coloured else 1, -1)
        if self._video is None or self._video.shape != pixels.shape:
            self._video = _Video(pixels)
        video = self._video
        # The errors of the three colours are much alike, so they add up in the brightness.
        sigma *= 1.5 if coloured else 1
        video.load(pixels, sigma)

        # A short run, or one from a good start, soon has frames that are clean enough to follow.
        if self._calls < _LONG_TRACKS_FROM and video.brightness[:, ::3, ::3].std() > 5:
            self._calls = _LONG_TRACKS_FROM
        calls, self._calls = self._calls, self._calls + 1
        early = calls < _LONG_TRACKS_FROM
        if not (early or video.updates):
            for _ in range(3):
                video.update_flow(scans=2, stride=1.0)
        elif calls >= _FLOW_FROM and calls % 2 == 0:
            # One flow serves all colours, so colour can afford more scans.
            video.update_flow(scans=pixels.shape[2], stride=2.0)

        size = _SIZES[0 if early else calls % len(_SIZES)]
        spacing = size // 2 if calls >= _DENSE_FROM else 3 * size // 4
        tracks = cover(video.flow, (height, width), spacing, 2 if early else _LONGEST, turn=calls)
        return video.thresholded(tracks, size, sigma).reshape(x.shape)


class _Video:
    """An H×W×C×T video as the kernels want it: mirrored planes in units of sigma, and its flow."""

    def __init__(self, pixels: Array) -> None:
        self.shape: Shape = pixels.shape
        height, width, channels, count = pixels.shape
        self.flow, self.updates = Flow((count, height, width)), 0
        padded = count, height + 2 * MARGIN, width + 2 * MARGIN
        self._frames, self._sums = np.empty((2, channels, *padded), np.float32)
        self._weights = np.empty(padded, np.float32)
        self._colours, self._last = dct_basis(channels), pixels
        self._least_rows = 2**17 // pixels[0].size

    @property
    def brightness(self) -> Array:
        return np.asarray(self._frames[0, :, MARGIN:-MARGIN, MARGIN:-MARGIN])

    def load(self, pixels: Array, sigma: float) -> None:
        mixing, rows = self._colours / np.float32(sigma), self._frames.shape[2]
        in_strips(spread_frames, rows, pixels, mixing, self._frames, least=self._least_rows)

    def update_flow(self, scans: int, stride: float) -> None:
        coarse = 4 if self.updates < _COARSE_UPDATES else 0
        self.flow.update(self.brightness, scans, coarse, stride)
        self.updates += 1

    def thresholded(self, tracks: Tracks, size: int, sigma: float) -> Array:
        """The denoised video. The odd pixel that no patch covers keeps its last value."""
        totals = self._sums, self._weights
        for total in totals:
            total.fill(0)
        transform = (0,) * size, *_shifted_dct(size), _dct_in_time(), _per_threshold(size)
        for order, bounds in tracks.batches(size):
            batch = tracks.spans, tracks.centres, order, bounds
            in_strips(threshold_tracks, len(bounds) - 1, self._frames, *transform, *batch, *totals)
        mixing = np.ascontiguousarray(self._colours.T * np.float32(sigma))
        last, out = self._last, np.empty(self.shape, np.float32)
        in_strips(gather_frames, len(out), *totals, mixing, last, out, least=self._least_rows)
        self._last = out
        return out


@cache
def _per_threshold(size: int) -> Array:
    """One over the threshold, for each colour, frequency in time and frequency in the patch.

    Scenes hold less where they change from frame to frame, and far less in fine detail of colour.
    """
    fineness = np.hypot(*np.indices((size, size))).ravel() / size
    brightness, colour = 2.3 + 0.3 * fineness, 1.3 + 4.5 * fineness
    in_time = 1 + 0.04 * np.arange(_LONGEST)
    in_time[0] = 0.8
    thresholds = np.array([brightness, colour, colour])[:, None] * in_time[:, None]
    return np.asarray(1 / thresholds, np.float32)


@cache
def _shifted_dct(size: int) -> tuple[Array, Array]:
    """For each phase, the four matrices of the 2-D DCT and its inverse; and the patch's window.

    The inverse samples the cosines up to half a pixel off centre, and fades the patch's edges.
    """
    shifts = np.arange(PHASES)[:, None, None] / PHASES - 0.5
    frequencies, samples = np.ogrid[:size, :size]
    cosines = np.cos(np.pi / size * frequencies * (samples + 0.5 - shifts))
    cosines *= np.sqrt(np.where(frequencies, 2, 1) / size)
    taper = np.kaiser(size, 1.5)
    analyse, restore = np.linalg.inv(cosines), cosines * taper
    bases = aligned_empty((PHASES, 4, size, size))
    bases[:] = np.stack([analyse.swapaxes(1, 2), analyse, restore, restore.swapaxes(1, 2)], axis=1)
    return bases, np.outer(taper, taper).astype(np.float32)


@cache
def _dct_in_time() -> Array:
    """The DCT and its inverse for every length of track, each in the corner of a square."""
    matrices = np.zeros((_LONGEST + 1, 2, _LONGEST, _LONGEST), np.float32)
    for length in range(1, _LONGEST + 1):
        matrices[length, :, :length, :length] = dct_basis(length), dct_basis(length).T
    return matrices
