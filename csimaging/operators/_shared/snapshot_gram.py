"""AAᵀ of a snapshot camera, which is diagonal or nearly so.

Two readings are tied only if they share a voxel: the shots of one pixel, and neighbours along the
dispersion where light falls between them. With the readings in order of line, pixel and shot,
AAᵀ is therefore a narrow band, which LAPACK factorises in time proportional to its length.
"""

import math
from typing import Any

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.gram import reciprocal

_RIDGE = 1e-10
"""What is added to a singular AAᵀ so that it can be factorised, over its largest entry."""


class SnapshotGram:
    """Solves with AAᵀ + ρI, for readings of rows × columns × shots.

    Args:
        bands: Diagonals × lines × pixels × shots. Diagonal d ties a reading to the one d later.
        axis: The axis of the readings along which a line runs.
    """

    def __init__(self, bands: Array, axis: int) -> None:
        self._bands, self._axis = bands, axis
        self._factorised: tuple[float, Any] | None = None
        self.coupled = len(bands) > 1
        self.largest = float(bands[0].max())

    def solve(self, r: Array, rho: float) -> Array:
        """Return (AAᵀ + ρI)⁻¹r. At ρ = 0 it is the pseudo-inverse."""
        r, diagonal = self._in_lines(r), self._bands[0]
        if not self.coupled:
            z = r / (diagonal + np.float32(rho)) if rho else r * reciprocal(diagonal)
        elif rho > (ridge := _RIDGE * (self.largest or 1)):
            z = self._solve_banded(r, rho)
        else:
            # The inner solve finds the part of r that no scene explains, to leave it out.
            z = self._solve_banded(r - ridge * self._solve_banded(r, ridge), ridge)
        return np.ascontiguousarray(self._in_lines(z), np.float32)

    def of_readings(self, kept: Array) -> "SnapshotGram":
        """The same for the readings that are `kept`. The solve returns zero for the others."""
        flags = self._in_lines(kept).ravel()
        bands = self._bands.reshape(len(self._bands), -1) * flags
        for distance in range(1, len(bands)):
            bands[distance, :-distance] *= flags[distance:]
        part = SnapshotGram(bands.reshape(self._bands.shape), self._axis)
        bands[0, ~flags] = 1e30 * (self.largest or 1)
        return part

    def _in_lines(self, readings: Array) -> Array:
        return readings if self._axis else readings.swapaxes(0, 1)

    def _solve_banded(self, r: Array, rho: float) -> Array:
        from scipy.linalg import cho_solve_banded, cholesky_banded, lapack

        # LAPACK has quicker routines for a tridiagonal matrix.
        latest, tridiagonal = self._factorised, len(self._bands) == 2
        if latest is None or latest[0] != rho:
            bands = self._bands.reshape(len(self._bands), -1).copy()
            bands[0] += rho
            if tridiagonal:
                factors = lapack.dpttrf(bands[0], bands[1, :-1])[:2]
            else:
                factors = cholesky_banded(bands, lower=True, check_finite=False), True
            self._factorised = latest = rho, factors
        if tridiagonal:
            z = lapack.dpttrs(*latest[1], r.ravel())[0]
        else:
            z = cho_solve_banded(latest[1], r.ravel(), check_finite=False)
        return np.reshape(z, r.shape)


def snapshot_gram(masks: Array, offsets: Array, axis: int) -> SnapshotGram:
    """The Gram matrix of `masks`, H×W×slices×shots, whose slices move by `offsets` along `axis`."""
    masks = masks if axis else masks.swapaxes(0, 1)
    lines, side, _, shots = masks.shape
    between = bool(np.any(offsets % 1))
    count = 2 * shots if between else shots
    # Rounding could cost a nearly singular matrix its factors. A diagonal one needs none.
    precision = np.float64 if count > 1 else np.float32
    bands: Array = np.zeros((count, lines, side + math.ceil(offsets.max()), shots), precision)
    for offset in np.unique(offsets).tolist():
        group = masks[:, :, offsets == offset] if offsets.any() else masks
        near, far = (slice(at, at + side) for at in (math.floor(offset), math.ceil(offset)))
        spill = offset % 1
        for first, second in np.ndindex(shots, shots):
            shared = np.einsum(
                "ijk,ijk->ij", group[..., first], group[..., second], dtype=precision
            )
            if second >= first:
                bands[second - first, :, near, first] += (1 - spill) ** 2 * shared
            if spill and second >= first:
                bands[second - first, :, far, first] += spill**2 * shared
            if spill:
                bands[shots + second - first, :, near, first] += spill * (1 - spill) * shared
    return SnapshotGram(bands, axis)
