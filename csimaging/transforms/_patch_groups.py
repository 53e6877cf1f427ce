"""Groups of similar patches: finding them, and averaging what each says about its pixels."""

import math
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.simd import LANES
from csimaging.core.threads import in_strips, thread_count
from csimaging.transforms._low_rank_kernel import find_noise
from csimaging.transforms._matching_kernel import match_patches

_BAND = 16
"""References are shrunk in bands of this many rows, whatever the number of threads."""
_DRIFT = 0.618, 0.755, 0.570
"""The grid of references moves by these shares of its step at each turn, and never repeats."""


class Grouping(NamedTuple):
    """One way of cutting a scene into groups."""

    size: int
    """The side of a patch, at most `LANES`."""
    stride: int
    """The step between reference patches."""
    patches: int
    """The patches in a group, a multiple of `LANES`."""
    window: tuple[int, int, int]
    """The planes, rows and columns that are searched."""
    depth: int = 1
    """The planes that a patch spans."""
    strength: float = 1.0
    """Multiplies the threshold."""


def padded(planes: Array) -> Array:
    """Planes×H×W mirrored out to hold any group, and to leave room for a vector after each row."""
    _, height, width = planes.shape
    extra = [(0, 0), (0, max(24 - height, 0)), (0, max(24 - width, 0) + LANES)]
    return np.ascontiguousarray(np.pad(planes, extra, "symmetric"))


class Groups:
    """For each reference patch of the `padded` planes `guide`, the patches most like it.

    Likeness is judged on the first `compared` planes of a patch. Each `turn` moves the references.
    """

    def __init__(self, guide: Array, grouping: Grouping, compared: int, turn: int) -> None:
        planes, self._height, self._pitch = guide.shape
        self._size, self._depth = grouping.size, min(grouping.depth, planes)
        spans = self._depth, self._size, self._size
        sides = planes, self._height, self._pitch - LANES
        extent = tuple(side - span + 1 for side, span in zip(sides, spans, strict=True))
        window = tuple(map(min, grouping.window, extent))
        strides = self._depth, grouping.stride, grouping.stride
        t, i, j = map(_grid, extent, strides, (turn * drift for drift in _DRIFT))
        references = ((t * self._height + i[:, None, None]) * self._pitch + j[:, None]).ravel()

        self._corners = np.empty((len(references), grouping.patches), np.intp)
        lines = self._lines(self._height)[: compared * self._size]
        settings = lines, self._size, window, extent
        in_strips(
            match_patches, len(references), guide, references, *settings, self._corners, least=32
        )
        edges = np.searchsorted(i, np.arange(_BAND, extent[1], _BAND)) * len(j) * len(t)
        self._bands = [band for band in np.split(self._corners, edges) if len(band)]
        self._share = 1 / np.maximum(_coverage(self._corners, guide.shape, spans), 1)
        self.noise_edge = math.sqrt(math.prod(spans)) + math.sqrt(grouping.patches)
        """The largest singular value of a group that holds only unit noise."""

    def noise_in(self, planes: Array, threshold: float, rounds: int) -> Array:
        """What the groups' singular values below `threshold` make up, averaged at each pixel."""
        noise = np.zeros_like(planes)
        batch = 8 * thread_count()
        for first in range(0, len(self._bands), batch):
            bands = self._bands[first : first + batch]
            parts: dict[int, tuple[int, Array]] = {}
            in_strips(self._sum_bands, len(bands), planes, threshold, rounds, bands, parts)
            for _, (top, part) in sorted(parts.items()):
                noise[:, top : top + part.shape[1]] += part
        noise *= self._share
        return noise

    def _sum_bands(
        self,
        planes: Array,
        threshold: float,
        rounds: int,
        bands: list[Array],
        parts: dict[int, tuple[int, Array]],
        start: int,
        stop: int,
    ) -> None:
        """Each band adds into its own copy of the rows that it touches."""
        for k in range(start, stop):
            top, bottom = _row_range(bands[k], self._height, self._pitch)
            rows = bottom + self._size - top
            part = np.zeros((len(planes), rows, self._pitch), np.float32)
            shifts = (np.arange(len(planes)) * (rows - self._height) - top) * self._pitch
            lines = self._lines(self._height), self._lines(rows)
            find_noise(planes, bands[k], *lines, self._size, threshold, rounds, shifts, part)
            parts[k] = top, part

    def _lines(self, height: int) -> Array:
        """Where each row of a patch starts, from its corner, in planes of this height."""
        rows = np.arange(self._depth)[:, None] * height + np.arange(self._size)
        return np.ravel(rows * self._pitch)


def _grid(count: int, stride: int, phase: float) -> Array:
    """Every `stride`-th place below `count`, and both ends."""
    return np.unique(np.r_[0, int(phase % 1 * stride) : count : stride, count - 1])


def _row_range(corners: Array, height: int, pitch: int) -> tuple[int, int]:
    rows = corners // pitch % height
    return int(rows.min()), int(rows.max())


def _coverage(corners: Array, shape: tuple[int, ...], spans: tuple[int, ...]) -> Array:
    """How many patches lie over each pixel."""
    counts = (
        np.bincount(corners.ravel(), minlength=math.prod(shape)).astype(np.float32).reshape(shape)
    )
    for axis, span in enumerate(spans):
        along = np.moveaxis(counts, axis, 0)
        starts = along.copy(order="K")
        for shift in range(1, span):
            along[shift:] += starts[:-shift]
    return counts
