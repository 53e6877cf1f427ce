"""A video as the motion prior works on it: a mirrored plane for each channel and frame."""

import numpy as np

from csimaging.core.arrays import Array, Shape
from csimaging.core.compiled import simd_kernel
from csimaging.core.simd import (
    BLOCK,
    LANES,
    aligned_empty,
    aligned_zeros,
    copy,
    exceeds,
    keep,
    load,
    mirrored,
    scratch,
    splat,
    spread,
    store,
    transpose_block,
    whole_vectors,
)
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import dct_basis

MARGIN = 20
"""Frames are mirrored this far. No patch of a track reaches further out."""


class Frames:
    """The planes of an H×W×C×T video. The channels are brightness and opponent colours.

    Attributes:
        noisy: C×T×rows×columns, the video that is to be denoised.
        clean: The same for the latest result.
        sums: The same for the weighted sums of denoised patches.
        weights: T×rows×columns, the sums of their weights.
    """

    def __init__(self, shape: Shape) -> None:
        height, width, channels, count = self.shape = shape
        padded = channels, count, height + 2 * MARGIN, whole_vectors(width + 2 * MARGIN)
        self.noisy, self.clean = aligned_empty(padded), aligned_empty(padded)
        self.sums, self.weights = aligned_zeros(padded), aligned_zeros(padded[1:])
        self.has_result = False
        self._colours, self._least_rows = dct_basis(channels), 2**17 // (width * channels * count)

    @property
    def brightness(self) -> Array:
        """T×H×W, of the noisy video."""
        return np.asarray(self.noisy[0, :, MARGIN:-MARGIN, MARGIN : MARGIN + self.shape[1]])

    def load(self, video: Array) -> None:
        rows = self.noisy.shape[2]
        in_strips(_load, rows, video, self._colours, self.noisy, least=self._least_rows)
        if not self.has_result:
            self.clean[:] = self.noisy

    def result(self) -> Array:
        """Average the patches, and clear their sums. A pixel that none covers stays as it was."""
        video, planes = np.empty(self.shape, np.float32), (self.sums, self.weights, self.clean)
        rows = self.noisy.shape[2]
        in_strips(_average, rows, *planes, self._colours, video, least=self._least_rows)
        self.has_result = True
        return video


@simd_kernel
def _load(video: Array, colours: Array, planes: Array, start: int, stop: int) -> None:
    """Write these rows of the `planes`."""
    (height, width, channels, count), (_, _, rows, pitch) = video.shape, planes.shape
    depth = channels * count
    pixels, lines = scratch(pitch * depth + BLOCK), scratch((depth + BLOCK) * pitch)
    for i in range(start, stop):
        row = mirrored(i - MARGIN, height) * width
        copy(video, row * depth, pixels, MARGIN * depth, width * depth)
        for k in range(2 * MARGIN):
            j = k if k < MARGIN else width + k
            copy(video, (row + mirrored(j - MARGIN, width)) * depth, pixels, j * depth, depth)
        for k in range(0, depth, BLOCK):
            for j in range(0, pitch, BLOCK):
                transpose_block(pixels, j * depth + k, depth, lines, k * pitch + j, pitch)
        for k in range(depth):
            channel, t = k // count, k % count
            for j in range(0, pitch, LANES):
                value = splat(0)
                for c in range(channels):
                    share = spread(colours, channel * channels + c)
                    value += share * load(lines, (c * count + t) * pitch + j)
                store(planes, (k * rows + i) * pitch + j, value)


@simd_kernel
def _average(
    sums: Array, weights: Array, clean: Array, colours: Array, video: Array, start: int, stop: int
) -> None:
    """Write these rows of `clean`, and those of the `video` that they hold."""
    (height, width, channels, count), (_, _, rows, pitch) = video.shape, clean.shape
    depth, zero = channels * count, splat(0)
    pixels, lines = scratch(pitch * depth + BLOCK), scratch((depth + BLOCK) * pitch)
    for i in range(start, stop):
        for t in range(count):
            for j in range(0, pitch, LANES):
                at = (t * rows + i) * pitch + j
                weight = load(weights, at)
                covered = exceeds(weight, zero)
                store(weights, at, zero)
                for k in range(at, clean.size, weights.size):
                    mean = keep(covered, load(sums, k) / weight)
                    store(clean, k, mean + keep(~covered, load(clean, k)))
                    store(sums, k, zero)
                for c in range(channels):
                    value = zero
                    for k in range(channels):
                        share = spread(colours, k * channels + c)
                        value += share * load(clean, k * weights.size + at)
                    store(lines, (c * count + t) * pitch + j, value)
        if MARGIN <= i < MARGIN + height:
            # A pixel's last block may run over into the next pixel, so it must be stored first.
            for k in range((depth - 1) // BLOCK * BLOCK, -1, -BLOCK):
                for j in range(0, pitch, BLOCK):
                    transpose_block(lines, k * pitch + j, pitch, pixels, j * depth + k, depth)
            copy(pixels, MARGIN * depth, video, (i - MARGIN) * width * depth, width * depth)
