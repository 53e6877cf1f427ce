"""A snapshot camera whose masks have been corrected."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import uniform_filter
from scipy.sparse.csgraph import reverse_cuthill_mckee

from csimaging.calibration.models.coding import Plane
from csimaging.core.arrays import Array, shaped
from csimaging.core.operator import Operator, bounds_of, flat_response


class Remasked(Operator):
    """The camera `given`, with the masks of `planes` in place of its own.

    It is a sparse matrix with one entry for each path to each reading. The matrix is made where it
    is first used, so a worker receives only the masks, and a tile builds only its own part.
    """

    def __init__(self, given: Operator, planes: tuple[Plane, ...]) -> None:
        self._given, self._planes = given, planes
        self.input_shape, self.output_shape = given.input_shape, given.output_shape
        self.dtype, self.scene = given.dtype, given.scene
        self.default_transform = given.default_transform
        self.default_bounds = bounds_of(given)

    def forward(self, x: Array) -> Array:
        x = shaped(x, self.input_shape, "scene", self.dtype)
        return np.asarray(self._matrix @ x.ravel()).reshape(self.output_shape)

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements", self.dtype)
        return np.asarray(self._matrix.T @ y.ravel()).reshape(self.input_shape)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        r = shaped(r, self.output_shape, "residual", self.dtype)
        return self._gram.solve(r.ravel(), float(rho)).reshape(r.shape)

    def approximation(self, missing: Array) -> Operator | None:
        """The same camera with an exact solve that lacks these readings, where that saves time."""
        if len(self._gram.bands) == 1 or not missing.size:
            return None
        kept, part = np.ones(self._matrix.shape[0], self.dtype), Remasked(self._given, self._planes)
        kept[missing] = 0
        part._matrix, part._gram = (
            self._matrix,
            _BandedGram.of(sparse.diags_array(kept) @ self._matrix),
        )
        return part

    def first_guess(self, y: Array) -> Array:
        """The given camera's guess, from what it would have read at the same local brightness."""
        light, level = flat_response(self), np.zeros(self.output_shape, self.dtype)
        for plane in self._planes:
            energy = uniform_filter(plane.of(light) ** 2, 3)
            matched = uniform_filter(plane.of(y) * plane.of(light), 3)
            plane.of(level)[...] = matched / (energy + (1e-4 * energy.mean() or 1))
        return self._given.first_guess(level * flat_response(self._given))

    def window(self, rows: slice, columns: slice) -> tuple[Operator, tuple[slice, ...]] | None:
        found = self._given.window(rows, columns)
        if found is None:
            return None
        part, index = found
        corner = [(*index, slice(None))[axis].start or 0 for axis in (0, 1)]
        planes = tuple(_cropped(plane, rows, columns, corner) for plane in self._planes)
        return Remasked(part, planes), index

    def window_step(self) -> tuple[int, int]:
        return self._given.window_step()

    def __reduce__(self) -> tuple[Any, ...]:
        return Remasked, (self._given, self._planes)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        readings, voxels = math.prod(self.output_shape), math.prod(self.input_shape)
        width, depth = self.input_shape[1], math.prod(self.input_shape[2:])
        paths = len(self._planes[0].layers)
        index_type = np.int32 if max(voxels, readings * paths) < 2**31 else np.int64
        shape = *self.output_shape[:2], math.prod(self.output_shape[2:]), paths
        weights, places = np.zeros(shape, self.dtype), np.zeros(shape, index_type)
        for plane in self._planes:
            sides = weights[plane.index].shape[:2]
            down, across, shares = plane.sources(*np.ogrid[: sides[0], : sides[1]])
            pixels = down.astype(index_type) * width + across
            layers = plane.masks.shape[2]
            weights[plane.index] = shares * plane.masks.take(pixels * layers + plane.layers)
            places[plane.index] = pixels * depth + plane.slices[plane.layers].astype(index_type)
        starts = paths * np.arange(readings + 1, dtype=index_type)
        return sparse.csr_array((weights.ravel(), places.ravel(), starts), (readings, voxels))

    @cached_property
    def _gram(self) -> "_BandedGram":
        weights = self._matrix.data.reshape(self._matrix.shape[0], -1)
        diagonal = np.einsum("ij,ij->i", weights, weights)
        row_sums = self.forward(self.adjoint(np.ones(self.output_shape, self.dtype))).ravel()
        if np.allclose(row_sums, diagonal, rtol=1e-4, atol=1e-6 * diagonal.max()):
            return _BandedGram(diagonal[None], slice(None))
        return _BandedGram.of(self._matrix)


class _BandedGram:
    """AAᵀ as its lower `bands`, with the readings in an `order` that makes them few.

    Readings are tied only if they share a voxel, as with several shots or a fractional step.
    Otherwise there is one band, the diagonal.
    """

    def __init__(self, bands: Array, order: Array | slice) -> None:
        self.bands, self._order = bands, order
        self._least = 1e-7 * float(bands[0].max())
        self._seen = bands[0] > self._least
        self._factor: tuple[float, Array] | None = None

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "_BandedGram":
        gram = sparse.csr_array(matrix @ matrix.T)
        order = reverse_cuthill_mckee(gram, symmetric_mode=True)
        lower = sparse.tril(gram[order][:, order], format="coo")
        bands = np.zeros(((lower.row - lower.col).max(initial=0) + 1, len(order)))
        bands[lower.row - lower.col, lower.col] = lower.data
        return cls(bands, order)

    def solve(self, r: Array, rho: float) -> Array:
        """Return (AAᵀ + ρI)⁻¹r, with zero for readings that see nothing."""
        z, seen = np.empty_like(r), r[self._order] * self._seen
        if len(self.bands) == 1:
            z[self._order] = seen / (self.bands[0] + (rho or self._least * 1e-3 or 1))
            return z
        if (factor := self._factor) is None or factor[0] != rho:
            bands = np.vstack([self.bands[0] * (1 + 1e-5) + rho + self._least, self.bands[1:]])
            factor = self._factor = rho, cholesky_banded(bands, lower=True, check_finite=False)
        z[self._order] = cho_solve_banded((factor[1], True), seen, check_finite=False)
        return z


def _cropped(plane: Plane, rows: slice, columns: slice, corner: list[int]) -> Plane:
    """The plane of a window of the scene, whose readings begin at the sensor's `corner`."""
    index, origins = [], plane.origins - np.array([rows.start, columns.start], np.int32)
    for axis, whole in enumerate(plane.index[:2]):
        # A mosaic's plane holds every second reading, and the window may begin on either.
        first, period = whole.start or 0, whole.step or 1
        skipped = -((first - corner[axis]) // period)
        index.append(slice(first + skipped * period - corner[axis], None, period))
        origins[:, axis] += skipped * plane.stride[axis]
    return replace(
        plane,
        index=(index[0], index[1], plane.index[2]),
        masks=np.ascontiguousarray(plane.masks[rows, columns]),
        origins=origins,
    )
