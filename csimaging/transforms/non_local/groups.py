"""Groups of similar patches: finding them, and averaging their estimates of each pixel.

A patch is a square of pixels in one frame, or one square in each of a few consecutive frames.
"""

import math
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, Shape
from csimaging.core.simd import LANES
from csimaging.core.threads import in_strips, thread_count
from csimaging.transforms.motion.flow import Flow
from csimaging.transforms.non_local.low_rank_kernel import find_noise
from csimaging.transforms.non_local.matching_kernel import box_sums, match_patches

_BAND = 16
"""References are shrunk in bands of this many rows, whatever the number of threads."""
_DRIFT = 0.618, 0.755, 0.570
"""The grid of references moves by these shares of its step at each turn, and never repeats."""
_LEAST_SIDE = 24
"""Frames are padded to this, which holds a full group of the largest patches."""
_WINDOW_STEP = 8
"""A window's rows are a multiple of this, as the matching kernel needs on any processor."""


class Grouping(NamedTuple):
    """One way of cutting a scene into groups."""

    size: int
    """The side of a patch, at most `LANES`."""
    stride: int
    """The step between reference patches."""
    patches: int
    """The patches in a group, a multiple of `LANES`."""
    window: tuple[int, int, int]
    """The frames, rows and columns that are searched, around the path of the reference."""
    depth: int = 1
    """The frames that a patch spans."""
    bends: bool = False
    """Whether a patch's squares follow the motion. If not, they lie one behind another."""


def padded(planes: Array) -> Array:
    """…×H×W mirrored out to hold any group, and to leave room for a vector after each row."""
    *others, height, width = planes.shape
    extra = [(0, max(_LEAST_SIDE - height, 0)), (0, max(_LEAST_SIDE - width, 0) + LANES)]
    return np.ascontiguousarray(np.pad(planes, [(0, 0)] * len(others) + extra, "symmetric"))


class _Band(NamedTuple):
    """Some groups, and the rows that their patches lie in."""

    groups: Array
    top: int
    bottom: int


class Groups:
    """For each reference patch of the `padded` frames `guide`, the patches most like it.

    Each `turn` moves the grid of references. The search follows `flow`, if there is one.

    Attributes:
        corners: Groups×patches×squares, the flat position in `guide` of each square's corner.
            The first patch of a group is its reference.
        noise_edge: The largest singular value of a group that holds only unit noise.
    """

    def __init__(
        self, guide: Array, grouping: Grouping, turn: int, flow: Flow | None = None
    ) -> None:
        count, height, pitch = guide.shape
        size, depth = grouping.size, min(grouping.depth, count)
        extent = count - depth + 1, height - size + 1, pitch - LANES - size + 1
        deep, tall, wide = map(min, grouping.window, extent)
        tall -= tall % _WINDOW_STEP
        strides = depth, grouping.stride, grouping.stride
        t, i, j = map(_grid, extent, strides, (turn * drift for drift in _DRIFT))

        # Axes from here on: references, their windows, and the squares of a patch.
        frames = _frames_searched(t, deep, extent[0])[..., None] + np.arange(depth)
        points = np.stack(np.meshgrid(i, j, indexing="ij"), axis=-1).reshape(-1, 2)
        places = np.stack([_paths(points, some, grouping, flow) for some in frames], axis=1)
        places = places.reshape(-1, deep, depth, 2)
        frames = np.tile(frames, (len(points), 1, 1))
        rows, columns = (np.clip(places[..., k], 0, extent[1 + k] - 1) for k in (0, 1))
        tops, lefts = _centred(rows, tall, extent[1]), _centred(columns, wide, extent[2])
        references = (frames[:, 0] * height + rows[:, 0]) * pitch + columns[:, 0]
        windows = (frames * height + tops) * pitch + lefts
        self.corners = _nearest(guide, references, windows, grouping, (tall, wide))
        self.noise_edge = size * math.sqrt(depth) + math.sqrt(grouping.patches)

        edges = np.searchsorted(i, np.arange(_BAND, extent[1], _BAND)) * len(j) * len(t)
        self._bands = [
            _Band(groups, int(top.min()), int(top.max()) + tall + size - 1)
            for groups, top in zip(
                np.split(self.corners, edges), np.split(tops, edges), strict=True
            )
            if len(groups)
        ]
        self._size = size
        self._share = 1 / np.maximum(_coverage(self.corners, guide.shape, size), 1)

    def noise_in(self, channels: Array, judged: Array, threshold: float) -> Array:
        """What the groups' singular values below `threshold` make up, averaged at each pixel.

        `channels` holds one or more arrays of the guide's shape, which are shrunk together. The
        singular values and vectors are those of the arrays `judged`, which may be the same.
        """
        noise = np.zeros_like(channels)
        batch = 4 * thread_count()
        for first in range(0, len(self._bands), batch):
            bands = self._bands[first : first + batch]
            parts = [np.zeros_like(noise[:, :, band.top : band.bottom]) for band in bands]
            in_strips(self._sum_bands, len(bands), channels, judged, threshold, bands, parts)
            for band, part in zip(bands, parts, strict=True):
                noise[:, :, band.top : band.bottom] += part
        noise *= self._share
        return noise

    def _sum_bands(
        self,
        channels: Array,
        judged: Array,
        threshold: float,
        bands: list[_Band],
        parts: list[Array],
        start: int,
        stop: int,
    ) -> None:
        """Each band adds into its own copy of the rows that it touches."""
        for band, part in zip(bands[start:stop], parts[start:stop], strict=True):
            find_noise(channels, judged, band.groups, self._size, threshold, band.top, part)


def _grid(count: int, stride: int, phase: float) -> Array:
    """Every `stride`-th place below `count`, and both ends."""
    return np.unique(np.r_[0, int(phase % 1 * stride) : count : stride, count - 1])


def _frames_searched(own: Array, span: int, count: int) -> Array:
    """For each frame in `own`, the `span` nearest of `count` frames, itself first."""
    first = np.clip(own - span // 2, 0, count - span)[:, None]
    return np.asarray(first + (own[:, None] - first + np.arange(span)) % span)


def _paths(corners: Array, frames: Array, grouping: Grouping, flow: Flow | None) -> Array:
    """N×windows×squares×2: the row and column that N patches have moved to in each of `frames`.

    The patches start at `corners`, in the middle frame of the first window.
    """
    middle = frames.shape[1] // 2
    if flow is None:
        return np.broadcast_to(corners[:, None, None], (len(corners), *frames.shape, 2))
    paths = flow.follow(int(frames[0, middle]), corners + grouping.size / 2) - grouping.size / 2
    seen = frames if grouping.bends else np.broadcast_to(frames[:, [middle]], frames.shape)
    return np.asarray(np.rint(paths[:, seen]), np.intp)


def _centred(places: Array, span: int, count: int) -> Array:
    """Where windows of `span` start, around `places` and within `count`.

    The squares of a patch are on the last axis. Their windows shift alike where there is room, so
    that the patches tried have the shape of the path.
    """
    low, high = places.min(axis=-1, keepdims=True), places.max(axis=-1, keepdims=True)
    back = np.minimum(np.maximum(span // 2, high + span - count), np.minimum(low, span - 1))
    return np.asarray(np.minimum(places - back, count - span))


def _nearest(
    guide: Array, references: Array, windows: Array, grouping: Grouping, window: tuple[int, int]
) -> Array:
    """The corners of each reference's group."""
    guide = guide - guide.min()  # Distances lose precision on top of a large constant.
    energies = _box_sums(guide * guide, grouping.size, before=False)
    corners = np.empty((len(references), grouping.patches, references.shape[1]), np.intp)
    search = references, np.ascontiguousarray(windows), grouping.size, window
    in_strips(match_patches, len(references), guide, energies, *search, corners, least=32)
    return corners


def _coverage(corners: Array, shape: Shape, size: int) -> Array:
    """How many squares lie over each pixel."""
    counts = np.bincount(corners.ravel(), minlength=math.prod(shape))
    return _box_sums(counts.astype(np.float32).reshape(shape), size, before=True)


def _box_sums(frames: Array, size: int, *, before: bool) -> Array:
    """The sums over the square that starts at each pixel, or ends there if `before`."""
    reach = (size - 1) * (frames.shape[2] + 1)
    sums = np.empty_like(frames)
    box_sums(np.pad(frames.ravel(), (reach, 0) if before else (0, reach)), size, sums)
    return sums
