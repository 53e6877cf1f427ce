"""Block cameras, which apply one small matrix Φ to every block of the scene.

The blocks of a photograph are close to Gaussian, with most of their energy at low frequencies and
a contrast of their own. So the readings of a block have the covariance ΦCΦᵀ but for a factor, and
generalised least squares tells what does not belong there.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator

LEAST_BLOCKS, _MOST_BLOCKS = 9, 96
"""How many blocks it takes to judge, and how many are enough."""

_LEAST_READINGS, _MOST_ENTRIES = 16, 2**21
"""Fewer readings of a block predict each other too poorly. A larger Φ takes too long."""

_SLOPE = 2.5
"""The power of a photograph falls as this power of the frequency."""

_MOST_PEAKED = 25
"""A random pattern has at most this many times its mean energy in any one cosine."""


@dataclass(frozen=True)
class BlockModel:
    """What the readings of a block of a photograph look like.

    Attributes:
        matrix: Φ, as readings × rows × columns.
        spectrum: C, as the variance of each of a block's cosine coefficients.
        precision: The inverse of ΦCΦᵀ.
        whole: The blocks that the scene's edge does not cut short, and their colours.
    """

    matrix: Array
    spectrum: Array
    precision: Array
    whole: Array

    @classmethod
    def of(cls, operator: Operator) -> "BlockModel | None":
        """The model of a block camera whose patterns spread over all frequencies, or else None.

        Under other patterns, a stripe in the scene looks like a spike, and a ripple may not show.
        """
        if not has_blocks(operator) or (matrix := _block_matrix(operator)) is None:
            return None
        count, height, width = matrix.shape
        cosines = fft.dctn(matrix, axes=(1, 2), norm="ortho").reshape(count, -1)
        energy = cosines[:, 1:] ** 2
        peaks = energy.max(axis=1) / (energy.sum(axis=1) + 1e-30)
        if np.median(peaks) > _MOST_PEAKED / (height * width + 2 * _MOST_PEAKED):
            return None
        frequency = np.hypot(*np.ix_(np.arange(height) / height, np.arange(width) / width))
        spectrum = (frequency + 1e-9) ** -_SLOPE
        spectrum[0, 0] = 1e3 * spectrum.flat[1:].max()  # A block may have any brightness.
        scaled = cosines * np.sqrt(spectrum.ravel())
        floor = 1e-3 * np.mean(cosines**2) * spectrum.size * spectrum.min()
        whole = np.zeros(operator.output_shape[:-1], bool)
        whole[: operator.input_shape[0] // height, : operator.input_shape[1] // width] = True
        return cls(
            matrix, spectrum, np.linalg.inv(scaled @ scaled.T + floor * np.eye(count)), whole
        )

    def sample(self, stack: Array) -> Array:
        """The readings of some whole blocks of these snapshots, a row for each."""
        blocks = np.concatenate([y[self.whole] for y in np.moveaxis(stack, -1, 0)])
        blocks = blocks[np.isfinite(blocks).mean(axis=1) > 0.5]
        return np.asarray(blocks[:: -(-len(blocks) // _MOST_BLOCKS) or 1])

    def weighted(self, vectors: Array, missing: Array) -> Array:
        """Blocks × vectors × readings, times the precision of the readings that each block has."""
        result = np.where(missing[:, None], 0, vectors) @ self.precision
        for block in np.flatnonzero(missing.any(axis=1)):
            rows = self.precision[missing[block]]
            unknown = np.linalg.solve(rows[:, missing[block]], result[block][:, missing[block]].T)
            result[block] -= unknown.T @ rows
        return np.asarray(np.where(missing[:, None], 0, result))

    def detail(self, blocks: Array) -> tuple[Array, Array]:
        """The blocks' readings times the precision, and each block's contrast."""
        missing = ~np.isfinite(blocks)
        weighted = self.weighted(blocks[:, None], missing)[:, 0]
        energy = np.sum(weighted * np.where(missing, 0, blocks), axis=1)
        return weighted, np.sqrt(np.abs(energy) / np.maximum((~missing).sum(axis=1), 1)) + 1e-100

    def smooth(self, weighted: Array) -> Array:
        """The likeliest blocks of the scene, from the first result of `detail`."""
        back = fft.dctn(np.tensordot(weighted, self.matrix, 1), axes=(1, 2), norm="ortho")
        return np.asarray(fft.idctn(back * self.spectrum, axes=(1, 2), norm="ortho"))


def has_blocks(operator: Operator) -> bool:
    """Whether the readings are block rows × block columns × patterns, with any colours between."""
    scene, sensor = tuple(operator.input_shape), tuple(operator.output_shape)
    if len(scene) not in (2, 3) or len(sensor) != len(scene) + 1 or sensor[2:-1] != scene[2:]:
        return False
    height, width = operator.window_step()
    return height * width > 1 and sensor[:2] == (-(-scene[0] // height), -(-scene[1] // width))


def _block_matrix(operator: Operator) -> Array | None:
    """Φ as readings × rows × columns, if every block has the same and it is of a useful size."""
    scene, (height, width) = operator.input_shape, operator.window_step()
    count = operator.output_shape[-1]
    down, across = min(scene[0] // height, 6), min(scene[1] // width, 6)
    if down * across < LEAST_BLOCKS:
        return None
    if not _LEAST_READINGS <= count <= min(height * width, _MOST_ENTRIES // (height * width)):
        return None
    if (window := operator.window(slice(0, down * height), slice(0, across * width))) is None:
        return None
    part = window[0]

    def rows_of(readings: Array) -> Array:
        """Φᵀ of each row of `readings`, one for each block of the window."""
        y = np.zeros((down, across, math.prod(scene[2:]), count), part.dtype)
        y[:, :, 0] = readings.reshape(down, across, count)
        x = part.adjoint(y.reshape(part.output_shape)).reshape(down, height, across, width, -1)
        return x[..., 0].transpose(0, 2, 1, 3).reshape(-1, height, width)

    firsts = range(0, count, down * across)
    matrix = np.concatenate([rows_of(np.eye(down * across, count, k)) for k in firsts])[:count]
    same = length(rows_of(np.ones((down * across, count))) - matrix.sum(axis=0))
    return matrix if same < 1e-3 * length(matrix) else None
