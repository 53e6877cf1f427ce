"""Fits a shift of the mask that differs from place to place, or from frame to frame.

A mask that is slightly turned or magnified is shifted in proportion to the distance from its
middle. A stage that travels farther than it did in calibration, or a prism that is slightly turned,
shifts it in proportion to the frame or band.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from csimaging.calibration.models.coding import Plane, with_masks
from csimaging.calibration.models.tiles import WORTHWHILE, Tiles
from csimaging.core.arrays import Array


@dataclass(frozen=True)
class Warp:
    """A shift that is linear in the layer, the row and the column of masks of this `shape`.

    `terms` has a row for the shift down and one for the shift across. Its columns are the shift in
    the middle, and its growth from the first to the last layer, row and column, all in pixels.
    """

    terms: Array
    shape: tuple[int, ...]

    @property
    def travel(self) -> Array:
        """How much farther the last layer moves than the first, down and across."""
        return self.terms[:, 1]

    @property
    def turn(self) -> float:
        """The angle in degrees, clockwise."""
        slopes = self.terms[:, 2:] / self.shape[:2]
        return math.degrees((slopes[0, 1] - slopes[1, 0]) / 2)

    @property
    def growth(self) -> float:
        """The magnification, less one."""
        return float(np.trace(self.terms[:, 2:] / self.shape[:2]) / 2)

    def applied(self, planes: tuple[Plane, ...]) -> tuple[Plane, ...]:
        """The planes with their masks moved so."""

        def moved(plane: Plane) -> Array:
            rows, columns = np.ogrid[: self.shape[0], : self.shape[1]]
            masks = np.empty_like(plane.masks)
            for layer in range(masks.shape[2]):
                down, across = self._origins(
                    self._coordinates(plane, rows, columns, layer), rows, columns
                )
                masks[..., layer] = _interpolated(plane.masks, down, across, layer)
            return masks

        return with_masks(planes, moved)

    def __call__(self, plane: Plane, rows: Array, columns: Array) -> Iterator[Array]:
        """The moved masks, their change with blur, and their change with each of the terms."""
        coordinates = self._coordinates(plane, rows, columns, plane.layers)
        down, across = self._origins(coordinates, rows, columns)
        here, up, below, left, right = (
            _interpolated(plane.masks, down + u, across + v, plane.layers)
            for u, v in ((0, 0), (-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5))
        )
        yield here
        yield up + below + left + right - 4 * here
        for slope in (up - below, left - right):
            yield from (slope * coordinate for coordinate in coordinates)

    def _coordinates(
        self, plane: Plane, rows: Array, columns: Array, layers: Array | int
    ) -> list[Array]:
        """One, and the layer, row and column on scales from −½ to ½."""
        places = (layers, plane.masks.shape[2]), (rows, self.shape[0]), (columns, self.shape[1])
        scaled = [
            (np.asarray(place, np.float32) - (count - 1) / 2) / max(count - 1, 1)
            for place, count in places
        ]
        return [np.ones(1, np.float32), *scaled]

    def _origins(self, coordinates: list[Array], rows: Array, columns: Array) -> list[Array]:
        """Where in the given masks the moved ones come from."""
        shifts = (sum(map(np.multiply, terms.tolist(), coordinates)) for terms in self.terms)
        return [
            np.asarray(place, np.float32) - shift
            for place, shift in zip((rows, columns), shifts, strict=True)
        ]


def fit_warp(
    stack: Array, planes: tuple[Plane, ...], corners: Array, warp: Warp, blur: Array, dark: float
) -> Warp | None:
    """Improve the `warp` of masks with this `blur`. None says that there is little to gain."""
    sigmas = (*np.maximum(blur, 0), 0)
    planes = with_masks(planes, lambda plane: gaussian_filter(plane.masks, sigmas, truncate=3))
    model, directions = np.r_[1, np.zeros(9), dark], np.eye(11)[:, 1:]
    varying = np.r_[2:5, 6:9]
    for turn in range(12):
        tiles = Tiles(stack, planes, corners, warp)
        at = tiles.linearised(model, directions)
        step = at.inverse @ at.pull
        gain = step[varying] @ np.linalg.pinv(at.inverse[np.ix_(varying, varying)]) @ step[varying]
        if not turn and gain < WORTHWHILE / 2 * tiles.freedom.sum():
            return None
        step /= max(1, np.abs(step[1:9]).max())
        model[[1, -1]] += step[[0, -1]]
        warp = replace(warp, terms=warp.terms + step[1:9].reshape(2, 4))
        if np.abs(step[1:9]).max() < 0.02:
            break
    return replace(warp, terms=warp.terms * (np.abs(warp.terms) > 3 * at.errors[1:9].reshape(2, 4)))


def _interpolated(masks: Array, rows: Array, columns: Array, layers: Array | int) -> Array:
    """The masks between their pixels, linearly, and beyond their edge as at it."""
    height, width, depth = masks.shape
    rows, columns = rows.clip(0, height - 1), columns.clip(0, width - 1)
    top, left = np.minimum(np.floor(rows), height - 2), np.minimum(np.floor(columns), width - 2)
    first = (top.astype(np.intp) * width + left.astype(np.intp)) * depth + layers
    upper, lower = (
        (1 - columns + left) * masks.take(start) + (columns - left) * masks.take(start + depth)
        for start in (first, first + width * depth)
    )
    return np.asarray(upper + (rows - top) * (lower - upper))
