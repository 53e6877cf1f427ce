"""The default prior for video: what moves looks the same from one frame to the next.

The motion is needed to find the frames, and the frames to find the motion, so a run improves them
in turn. At first a track spans only two frames: a long one that stood still would smear whatever
moves, and the flow would then find no motion to correct it by.
"""

from functools import cache

import numpy as np

from csimaging.core.arrays import Array, Scene, real_array, scene_of
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.simd import aligned_empty
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import COLOURS, cube_shape, dct_basis
from csimaging.transforms.motion.flow import Flow
from csimaging.transforms.motion.frames import Frames
from csimaging.transforms.motion.track_kernel import PHASES, shrink_tracks
from csimaging.transforms.motion.tracks import Tracks, cover

_SCHEDULE = Schedule(iterations=47, first=0.58, last=0.5, floor=0.016, damping=1.8)
_SIZES, _LENGTHS = (8, 8, 8, 16, 8), (8, 16)
"""The sides of the patches, and the most frames in a track. Calls cycle through each."""
_EARLY_SIZE, _EARLY_LENGTH = 16, 2
"""The same before `_LONG_TRACKS_FROM`."""
_SPACINGS = {8: 7, 16: 12}
"""The pixels between patches of each size. The iteration makes up for their little overlap."""
_TRUST = 0.58
"""The weight, from 0 to 1, of the Wiener filter that is taken from the last result."""
_COLOUR_SIGMA = 1.2
"""Multiplies sigma in colour. The colours' errors are much alike, so add up in the brightness."""
_CLEAN_CONTRAST = 5
"""Frames whose standard deviation is this many sigmas are clean enough for long tracks. A short
run, or one from a good start, gets there before `_LONG_TRACKS_FROM`."""
_STEP_SCALE = 1.95
"""Lengthens the flow's corrections in its periodic updates: see `Flow.update`."""
_SCANS, _COLOUR_SCANS = 2, 3
"""Scans at full size in an update. One flow serves all colours, so colour can afford more."""

# The course of a run, counted in calls of `denoise`.
_FLOW_FROM, _FLOW_EVERY = 4, 2
"""The first call that updates the flow, and the calls from one update to the next."""
_LONG_TRACKS_FROM = 8
_SETTLED_FROM = 20
"""From then on the Wiener filter is used, and the flow is updated half as often."""
_DENSE_FROM = 44
"""From then on patches overlap by half, and the threshold is `_DENSE_THRESHOLD` times as high."""
_DENSE_THRESHOLD = 1.37
_COARSE_UPDATES = 4
"""This many updates of the flow search for large motion. The later ones only refine it."""
_INITIAL_UPDATES = 3
"""Updates of the flow in a row, in a run that reaches long tracks before it has any flow."""


class Motion(Denoiser):
    """Follows patches through the frames, and shrinks the 3-D DCT of each one's track.

    Optical flow finds the tracks. Along a track a patch hardly changes, so its frames share their
    measurements as those of a still scene would. Colours share tracks, and are decorrelated.

    Example:
        >>> import numpy as np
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
        return np.asarray(np.mean([run.denoise(x, sigma / _DENSE_THRESHOLD) for _ in range(3)], 0))

    def schedule(self, scene: Scene) -> Schedule:
        return _SCHEDULE if scene == "video" else Schedule()

    def begin(self, scene: Scene) -> Denoiser:
        return _Run(scene, 0)

    def settled(self) -> Denoiser:
        """Like `begin`, for a video that is nearly right: tracks are long at once."""
        return _Run("video", _SETTLED_FROM)


class _Run(Denoiser):
    """The state of one reconstruction. It starts as if after `calls` calls of `denoise`."""

    takes_colour_video = True

    def __init__(self, scene: Scene, calls: int) -> None:
        self._scene, self._calls = scene, calls
        self._frames: Frames | None = None

    def denoise(self, x: Array, sigma: float) -> Array:
        x = real_array(x, "image")
        # A sigma near the rounding of x could change nothing. NaN is passed on, for the driver.
        if not (sigma > 1e-30 and sigma > 1e-6 * max(x.max(), -x.min())):
            return x.copy()
        height, width, depth = cube_shape(x.shape)
        coloured = x.ndim == 4 or (self._scene == "colour" and depth == COLOURS)
        pixels = x.reshape(height, width, COLOURS if coloured else 1, -1)
        if self._frames is None or self._frames.shape != pixels.shape:
            self._frames = Frames(pixels.shape)
            self._flow, self._updates = Flow((pixels.shape[3], height, width)), 0
        frames = self._frames
        frames.load(pixels)
        sigma *= _COLOUR_SIGMA if coloured else 1

        is_early = self._calls < _LONG_TRACKS_FROM
        if is_early and (frames.brightness[:, ::3, ::3] / sigma).std() > _CLEAN_CONTRAST:
            self._calls = _LONG_TRACKS_FROM
        calls, self._calls = self._calls, self._calls + 1
        period = _FLOW_EVERY if calls < _SETTLED_FROM else 2 * _FLOW_EVERY
        if calls >= _LONG_TRACKS_FROM and not self._updates:
            for _ in range(_INITIAL_UPDATES):
                self._update_flow(frames, sigma, _SCANS, step_scale=1.0)
        elif calls >= _FLOW_FROM and calls % period == 0:
            self._update_flow(frames, sigma, _COLOUR_SCANS if coloured else _SCANS, _STEP_SCALE)

        size, longest = _EARLY_SIZE, _EARLY_LENGTH
        if calls >= _LONG_TRACKS_FROM:
            size, longest = _SIZES[calls % len(_SIZES)], _LENGTHS[calls % len(_LENGTHS)]
        trust = _TRUST if calls >= _SETTLED_FROM and frames.has_result else 0.0
        is_dense = calls >= _DENSE_FROM
        spacing = size // 2 if is_dense else _SPACINGS[size]
        tracks = cover(self._flow, (height, width), spacing, longest, turn=calls)
        _shrink(frames, tracks, size, sigma * (_DENSE_THRESHOLD if is_dense else 1), trust)
        return frames.result().reshape(x.shape)

    def _update_flow(self, frames: Frames, sigma: float, scans: int, step_scale: float) -> None:
        coarse = 4 if self._updates < _COARSE_UPDATES else 0
        self._flow.update(frames.brightness, sigma, scans, coarse, step_scale)
        self._updates += 1


def _shrink(frames: Frames, tracks: Tracks, size: int, sigma: float, trust: float) -> None:
    """Add the denoised patches of all the `tracks` to the sums of the `frames`."""
    longest = tracks.centres.shape[1]
    given, totals = (frames.noisy, frames.clean, trust), (frames.sums, frames.weights)
    transform = (0,) * size, *_shifted_dct(size), _dct_in_time(longest)
    per_threshold = _per_threshold(size, longest) / np.float32(sigma)
    for order, bounds in tracks.batches(size):
        batch = tracks.spans, tracks.centres, order, bounds
        in_strips(
            shrink_tracks, len(bounds) - 1, *given, *transform, per_threshold, *batch, *totals
        )


@cache
def _per_threshold(size: int, longest: int) -> Array:
    """Sigma over the threshold, for each colour, frequency in time and frequency in the patch.

    Scenes hold less where they change from frame to frame, and far less in fine detail of colour.
    """
    fineness = np.hypot(*np.indices((size, size))).ravel() / size
    brightness, colour = 2.28 + 0.4 * fineness, 1.7 + 3.7 * fineness
    brightness[0] *= 1.18
    in_time = 1 + 0.024 * np.arange(longest)
    in_time[0] = 0.84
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
    taper = np.kaiser(size, 2.6)
    analyse, restore = np.linalg.inv(cosines), cosines * taper
    bases = aligned_empty((PHASES, 4, size, size))
    bases[:] = np.stack([analyse.swapaxes(1, 2), analyse, restore.swapaxes(1, 2), restore], axis=1)
    return bases, np.outer(taper, taper).astype(np.float32)


@cache
def _dct_in_time(longest: int) -> Array:
    """The DCT and its inverse for every length of track, each in the corner of a square."""
    matrices = np.zeros((longest + 1, 2, longest, longest), np.float32)
    for length in range(1, longest + 1):
        matrices[length, :, :length, :length] = dct_basis(length), dct_basis(length).T
    return matrices
