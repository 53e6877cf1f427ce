"""Optical flow: where each part of a frame is in the next frame, and in the one before.

Small patches are matched from coarse to fine, on a pyramid of ever smaller frames, which finds
motion of many times a patch's size. Each update starts from the last, so a reconstruction can
improve the flow and the frames in turn at little cost.
"""

from itertools import pairwise

import numpy as np

from csimaging.core.arrays import Array, Shape, real_array
from csimaging.core.simd import LANES
from csimaging.core.threads import in_strips
from csimaging.transforms.motion.flow_field import PLANES, SPACING, follow, pool
from csimaging.transforms.motion.flow_kernel import MARGIN, blur, match

_SMALLEST = 16
"""The pyramid ends once the longer side is this short."""
_POOLING = (1, 0.73), (3, 0.37), (9, 0.18)
"""For each pass of smoothing: the distance to the neighbours, in patches, and the difference in
motion, in pixels, beyond which a neighbour is taken to belong to another object."""
_ALIKE_IN_TIME = 1.24
"""That difference, in pixels, for the neighbours in the frames before and after."""
_STILL = 0.06
"""Motions of fewer pixels than this are drawn to zero, so that a still background stays still."""
_GOOD_MATCH = 0.4
"""At full size, a patch whose mismatch is below this share of the mean only refines its motion."""
_FULL_SIZE_BLUR, _COARSE_BLUR = (0.26, 0.05), (0.25, 0.0)
"""The weights, one and two pixels from the centre, of the filter that smooths frames to match."""
_HALF_SIZE_SCANS = 2
"""The most scans in one update at half size, which is the costliest of the coarse levels."""


class _Level:
    """The frames and the flow at one scale."""

    def __init__(self, count: int, height: int, width: int) -> None:
        padded = count, height + 2 * MARGIN, width + 2 * MARGIN
        self.sharp, self.frames = np.zeros((2, *padded), np.float32)
        rows, columns = -(-height // SPACING), -(-width // SPACING)
        self.vectors = np.zeros((count, 2, 2, rows, columns), np.float32)
        self.mismatch = np.zeros((count, 2, rows, columns), np.float32)
        self.least = 2**15 // (height * width)
        """The fewest frames that are worth a thread."""
        # The field has a blank pair at each end, and blank rows and columns between its own.
        reach = _POOLING[-1][0]
        self._inside = np.zeros((count + 2, rows + reach, columns + reach), np.float32)
        self._inside[1:count, :rows, :columns] = 1
        self._fields = np.zeros((2, PLANES, *self._inside.shape), np.float32)
        self._scans = 0

    def halve(self, finer: Array) -> None:
        """Take the mean of each 2×2 pixels of the `finer` frames."""
        inside = self.sharp[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
        bottom, right = (MARGIN + 2 * side for side in inside.shape[1:])
        rows = finer[:, MARGIN:bottom:2] + finer[:, MARGIN + 1 : bottom : 2]
        inside[:] = (rows[..., MARGIN:right:2] + rows[..., MARGIN + 1 : right : 2]) / 4

    def scan(self, coarser: Array, good_match: float, step_scale: float) -> None:
        """Match every patch once, in the next of the four directions in time and space."""
        back, upwards = self._scans % 2, (self._scans + 1) % 4 > 1
        pairs, (rows, columns) = len(self.frames) - 1, self.vectors.shape[3:]
        usual = self.mismatch[:, back].mean(axis=(1, 2))
        given = self.frames, coarser, usual, back, upwards, good_match, step_scale
        found = self.vectors, self.mismatch, self._fields[0]
        in_strips(match, pairs, *given, *found, least=self.least)
        pooled = self._pooled()[:2, 1 : 1 + pairs, :rows, :columns]
        fourth_power = np.square(np.square(pooled).sum(axis=0))
        pooled *= fourth_power / (fourth_power + _STILL**4)
        self.vectors[back : back + pairs, back] = pooled.swapaxes(0, 1)
        self._scans += 1

    def _pooled(self) -> Array:
        pitch, plane = self._inside.shape[2], self._inside[0].size
        field, spare = self._fields.reshape(2, PLANES, -1)
        turns = [(gap, alike) for reach, alike in _POOLING for gap in (reach * pitch, reach)]
        count = (len(self.frames) - 1) * plane // LANES
        for gap, alike in (*turns[:2], (plane, _ALIKE_IN_TIME), *turns[2:]):
            in_strips(pool, count, field, self._inside, plane, gap, alike, spare, least=2**12)
            field, spare = spare, field
        return np.asarray(field.reshape(self._fields.shape[1:]))


class Flow:
    """The motion in a video of the `shape` T×H×W. It is zero until the first `update`.

    A point is a row and a column, measured so that pixel (i, j) has its centre at (i + ½, j + ½).

    Example:
        flow = Flow(frames.shape)
        flow.update(frames, sigma, scans=4)
        paths = flow.follow(0, [(20.5, 31.5)])
    """

    def __init__(self, shape: Shape) -> None:
        count, height, width = shape
        self._levels = [_Level(count, height, width)]
        while max(height, width) > _SMALLEST:
            height, width = -(-height // 2), -(-width // 2)
            self._levels.append(_Level(count, height, width))

    @property
    def vectors(self) -> Array:
        """T×2×2×rows×columns: the motion of each square of `SPACING` pixels.

        The second axis is 0 for the motion to the next frame, and 1 for that to the one before.
        The third is 0 for the motion down, and 1 for that across.
        """
        return self._levels[0].vectors

    @property
    def mismatch(self) -> Array:
        """T×2×rows×columns: the mean squared difference that each of the `vectors` leaves."""
        return self._levels[0].mismatch

    def update(
        self,
        frames: Array,
        noise: float = 1.0,
        scans: int = 2,
        coarse: int = 4,
        step_scale: float = 1.0,
    ) -> None:
        """Improve the flow.

        Args:
            frames: The video, which must be finite.
            noise: The standard deviation of its noise.
            scans: How often to match the patches at full size, forwards and back in time by turns.
            coarse: How often to do so first at each smaller size, which finds large motion.
            step_scale: Multiplies each Gauss-Newton step. Frames that were denoised along the
                present flow show only a part of its error.
        """
        count, finest = len(frames), self._levels[0]
        np.divide(frames, np.float32(noise), out=finest.sharp[:, MARGIN:-MARGIN, MARGIN:-MARGIN])
        in_strips(blur, count, finest.sharp, *_FULL_SIZE_BLUR, finest.frames, least=finest.least)
        for finer, level in pairwise(self._levels if coarse else []):
            level.halve(finer.frames)
            in_strips(blur, count, level.sharp, *_COARSE_BLUR, level.frames, least=level.least)
        coarser = np.zeros_like(self._levels[-1].vectors)
        for level in reversed(self._levels[1:]):
            for _ in range(min(coarse, _HALF_SIZE_SCANS) if level is self._levels[1] else coarse):
                level.scan(coarser, good_match=0.0, step_scale=1.0)
            coarser = level.vectors
        for _ in range(scans):
            finest.scan(coarser, _GOOD_MATCH, step_scale)

    def follow(self, frame: int, points: Array) -> Array:
        """N×T×2: where each of the N×2 `points` of this frame is in every frame.

        A path goes on beyond the edge of the picture, at the speed of the nearest part inside.
        """
        paths = np.empty((len(points), len(self.vectors), 2), np.float32)
        paths[:, frame] = real_array(points, "points")
        in_strips(follow, len(paths), self.vectors, frame, paths, least=2**12)
        return paths
