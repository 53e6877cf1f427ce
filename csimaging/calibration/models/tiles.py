"""How well a mask and a dark level explain a snapshot, judged without reconstructing it.

Within a tile of a few pixels, a scene is close to a polynomial in space and in time or wavelength,
while the mask changes from pixel to pixel. So the readings of a tile are a few unknowns times known
patterns, and least squares removes the scene. What is left is the scene's fine detail, noise, and
any error in the mask. Each tile has a variance of its own, so plain parts of the scene count most,
and edges, motion and stray readings count little. The loss is the mean logarithm of that variance.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csimaging.calibration.evidence import threshold, z_score
from csimaging.calibration.models.coding import Plane
from csimaging.core.arrays import Array

Candidates = Callable[[Plane, Array, Array], Iterator[Array]]

WORTHWHILE = 0.04
"""A change to the mask must remove this share of what is unexplained."""

LEAST_TILES = 16
"""Fewer tiles cannot show whether they agree."""

_MOST_COSINES = 16
"""A tile has room for so many unknowns in time or wavelength."""

_PRECISION = 1e-3
"""No tile counts as fitting better than this share of a typical reading."""


class Basis(NamedTuple):
    """A tile's `side`, and the polynomial's degree in space for each cosine in time or colour."""

    side: int
    degrees: tuple[int, ...]


def basis_of(plane: Plane) -> Basis:
    """The fewest unknowns with which no change in the scene passes for a change in the mask.

    Where each band or frame has the mask of the last one, moved along, a spectrum or a fade looks
    like a shift. Elsewhere a change along the paths is only noise.
    """
    if plane.dispersed or (plane.translated and plane.is_spectral):
        return Basis(8, (3, 1, *[0] * (_MOST_COSINES - 2))[: len(plane.slices)])
    return Basis(4, (1, 0) if plane.translated else (1,))


@dataclass(frozen=True)
class Linearised:
    """The loss of each tile, and the normal equations of a Gauss-Newton step.

    `scores` has a row for each tile. Their scatter gives errors that hold for any kind of noise.
    """

    losses: Array
    curvature: Array
    scores: Array

    @cached_property
    def inverse(self) -> Array:
        """The curvature's inverse, with nothing for directions that the readings leave open."""
        scale = 1 / np.sqrt(np.diag(self.curvature) + 1e-6)
        balanced = scale * self.curvature * scale[:, None]
        return np.asarray(scale * np.linalg.pinv(balanced, 1e-7) * scale[:, None])

    @property
    def pull(self) -> Array:
        """The negative gradient of the loss."""
        return np.asarray(self.scores.sum(axis=0))

    @property
    def errors(self) -> Array:
        """The standard error along each direction, from the tiles' disagreement."""
        scatter = ((self.scores @ self.inverse) ** 2).sum(axis=0)
        variances = np.maximum(scatter, np.diag(self.inverse))
        return np.asarray(np.sqrt(np.where(variances > 0, variances, np.inf)))


class Tiles:
    """Some tiles of some snapshots, each with several candidates for the masks' pattern.

    A `model` is a vector with a weight for each candidate, followed by the dark level.

    Args:
        stack: Snapshots along the last axis, with NaN for readings that play no part.
        planes: The camera's planes.
        corners: For each tile its plane, its snapshot, and its first row and column.
        candidates: Yields the values of each candidate at these rows and columns of a plane's
            masks, whose last axis is the paths.
    """

    def __init__(
        self, stack: Array, planes: tuple[Plane, ...], corners: Array, candidates: Candidates
    ) -> None:
        side, degrees = basis_of(planes[0])
        down, across = np.divmod(np.arange(side * side), side)
        along = (planes[0].layers + 0.5) / len(planes[0].slices)
        cosines = np.cos(np.pi * np.outer(along, np.arange(len(degrees)))).astype(np.float32)
        y, patterns = np.empty((len(corners), side * side)), []
        for number, plane in enumerate(planes):
            own = corners[:, 0] == number
            _, snapshots, top, left = corners[own].T[..., None]
            rows, columns = top + down, left + across
            sensor = stack.reshape(*stack.shape[:2], -1, stack.shape[-1])[plane.index]
            y[own] = sensor[rows, columns, snapshots]
            *sources, shares = plane.sources(rows, columns)
            shares *= np.isfinite(y[own])[..., None]
            for k, values in enumerate(candidates(plane, *sources)):
                if not number:
                    patterns.append(np.empty((*y.shape, len(degrees)), np.float32))
                patterns[k][own] = np.tensordot(shares * values, cosines, 1)
        self._usable, self._patterns = np.isfinite(y), np.array(patterns)
        self.readings = y
        """A row for each tile, with NaN for readings that play no part."""
        self._readings = np.where(self._usable, y, 0)
        self.size = len(patterns) + 1
        """The length of a model."""

        u, v = (2 * (np.array([down, across]) + 0.5) / side - 1).astype(np.float32)
        terms = [
            (cosine, u**a * v**b)
            for cosine, degree in enumerate(degrees)
            for a in range(degree + 1)
            for b in range(degree + 1 - a)
        ]
        self._cosines = np.array([cosine for cosine, _ in terms])
        self._polynomials = np.transpose([polynomial for _, polynomial in terms])
        self.freedom = np.maximum(self._usable.sum(axis=1) - len(terms), 1)
        """Each tile's degrees of freedom: its readings less its unknowns."""
        self.scale = math.sqrt(np.mean(self._readings**2))
        """The size of a typical reading."""

    def losses(self, model: Array) -> Array:
        """For each tile, the logarithm of the variance that `model` leaves unexplained."""
        return np.log(self._variance(self._solve(model)[-1]))

    def unexplained(self, values: Array) -> Array:
        """The residual of `values`, shaped like `readings`, with the first candidate as mask."""
        design, inverse = self._first
        values = np.where(self._usable, values, 0)[..., None]
        return np.asarray(values - design @ (inverse @ values))[..., 0]

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        return self._solve(np.eye(self.size)[0])[:2]

    def linearised(self, model: Array, directions: Array) -> Linearised:
        """The loss near `model`, along the `directions` that are this matrix's columns."""
        design, inverse, scene, residual = self._solve(model)
        variance = self._variance(residual)
        grouping = self._cosines[:, None] == np.arange(self._patterns.shape[-1])
        voxels = ((self._polynomials * scene[:, None]) @ grouping).astype(np.float32)
        changes = np.einsum("dtnk,tnk->tnd", self._patterns, voxels)
        slopes = changes @ directions[:-1] + self._usable[..., None] * directions[-1]
        # What another scene could explain as well is no evidence.
        slopes -= design @ (inverse @ slopes)
        weighted = slopes / variance[:, None, None]
        return Linearised(
            losses=np.log(variance),
            curvature=np.tensordot(weighted, slopes, ((0, 1), (0, 1))),
            scores=np.einsum("tnd,tn->td", weighted, residual),
        )

    def _solve(self, model: Array) -> tuple[Array, Array, Array, Array]:
        """Each tile's design matrix, its pseudo-inverse, the scene's unknowns and the residual."""
        pattern = np.tensordot(model[:-1].astype(np.float32), self._patterns, 1)
        design = (pattern[..., self._cosines] * self._polynomials).astype(np.float64)
        transposed = design.transpose(0, 2, 1)
        gram = transposed @ design
        ridge = 1e-8 * np.trace(gram, axis1=1, axis2=2) + 1e-100
        inverse = np.linalg.inv(gram + ridge[:, None, None] * np.eye(gram.shape[1])) @ transposed
        y = self._readings - model[-1] * self._usable
        scene = np.einsum("tpn,tn->tp", inverse, y)
        return design, inverse, scene, y - np.einsum("tnp,tp->tn", design, scene)

    def _variance(self, residual: Array) -> Array:
        squares = np.einsum("tn,tn->t", residual, residual)
        return np.asarray(squares / self.freedom + (_PRECISION * self.scale or 1e-9) ** 2)


def is_better(losses: Array, rivals: Array, least: float = WORTHWHILE) -> bool:
    """Whether the tiles agree that their `losses` are below the `rivals`, by at least so much."""
    gains = rivals - losses
    return bool(gains.mean() > least and z_score(gains) > threshold())


def sample_corners(stack: Array, planes: tuple[Plane, ...], readings: int) -> Array:
    """The corners of tiles that hold about so many `readings`, from dark parts and bright ones.

    Bright tiles show the mask, and are drawn more often. Dark ones show the dark level.
    """
    corners, means = _whole_tiles(stack, planes)
    count = readings // basis_of(planes[0]).side ** 2
    if len(corners) <= count:
        return corners
    order = np.argsort(means, kind="stable")
    light = means[order] - means.min()
    chances = np.cumsum(0.5 + np.minimum(light / (light.mean() or 1), 10))
    drawn = np.searchsorted(chances, np.linspace(0, chances[-1], count, endpoint=False))
    return np.asarray(corners[np.unique(order[drawn])])


def border_corners(stack: Array, planes: tuple[Plane, ...]) -> list[Array]:
    """The corners of some tiles along the top, the bottom, the left and the right."""
    corners = _whole_tiles(stack, planes)[0]
    sides = [corners[line == end] for line in corners.T[2:] for end in (0, line.max(initial=0))]
    return [side[:: 1 + len(side) // 48] for side in sides]


def darkest_level(stack: Array, planes: tuple[Plane, ...]) -> float:
    """The most that a dark level can be: the mean of the darkest tiles, but for a few dead ones."""
    means = _whole_tiles(stack, planes)[1]
    # In an evenly dark part, noise alone sets the darkest tiles below their mean.
    darkest, dark = np.quantile(means, [0.02, 0.1])
    return max(float(darkest + 3 * min(dark - darkest, abs(darkest) / 10)), 0)


def _whole_tiles(stack: Array, planes: tuple[Plane, ...]) -> tuple[Array, Array]:
    """The corners and the mean readings of all tiles that have most of their readings."""
    side, corners, means = basis_of(planes[0]).side, [], []
    for number, plane in enumerate(planes):
        sensor = stack.reshape(*stack.shape[:2], -1, stack.shape[-1])[plane.index]
        # The last tile lies flush with the far edge, and so may overlap the one before.
        tops, lefts = (np.minimum(np.arange(0, n, side), n - side) for n in sensor.shape[:2])
        usable = np.isfinite(sensor)
        sums = np.array([np.where(usable, sensor, 0), usable], np.float32)
        sums = sums[:, tops[:, None] + np.arange(side)].sum(axis=2)
        totals, counts = np.sum([sums[:, :, lefts + k] for k in range(side)], axis=0)
        row, column, snapshot = whole = np.nonzero(counts > 0.6 * side * side)
        corners.append(np.c_[np.full(len(row), number), snapshot, tops[row], lefts[column]])
        means.append(totals[whole] / counts[whole])
    return np.concatenate(corners), np.concatenate(means)
