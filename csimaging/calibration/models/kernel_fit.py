"""Fits the shift, blur and leak of a mask, and the sensor's dark level, to tiles of snapshots.

    true mask = (1 − leak) · (kernel ∗ given mask) + leak · open mask

The kernel is a shift and a Gaussian blur, or is free in every weight where that fits clearly
better. So the true mask is a weighted sum of `Displaced` copies of the given one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from csimaging.calibration.evidence import LIKELY, threshold, z_score
from csimaging.calibration.models.coding import Plane
from csimaging.calibration.models.tiles import WORTHWHILE, Linearised, Tiles, is_better
from csimaging.core.arrays import Array

Border = Literal["edge", "wrap", "constant", "mean"]
"""What a mask is taken to be beyond its edge, as in `np.pad`."""

DOWN, ACROSS, BLUR, STRETCH, LEAK, DARK = _ALL = range(6)
"""The parameters. The blur is the weight of a pixel's neighbour over its own, and the stretch is
how much greater that is across than down."""

_BOUNDS = np.array([(-2.5, 2.5), (-2.5, 2.5), (-0.25, 0.9), (-0.9, 0.9), (0, 0.9), (-1, 1)]).T

_FREE_WEIGHT = 0.02
"""How far a weight of the free kernel is expected to lie from the shifted Gaussian's."""


@dataclass(frozen=True)
class Displaced:
    """The masks at each displacement within `radius` of a whole-pixel shift, then an open mask."""

    radius: int
    centre: tuple[int, int] = (0, 0)
    border: Border = "edge"

    @property
    def reach(self) -> int:
        return self.radius + max(map(abs, self.centre))

    def padded(self, masks: Array) -> Array:
        """The masks with `reach` further pixels on each side."""
        return np.pad(masks, ((self.reach,) * 2, (self.reach,) * 2, (0, 0)), self.border)

    def __call__(self, plane: Plane, rows: Array, columns: Array) -> Iterator[Array]:
        masks = self.padded(plane.masks)
        _, width, layers = masks.shape
        top, left = (self.reach - shift for shift in self.centre)
        places = ((rows.astype(np.intp) + top) * width + columns + left) * layers + plane.layers
        for down, across in product(range(-self.radius, self.radius + 1), repeat=2):
            yield masks.take(places - (down * width + across) * layers)
        yield np.full(1, plane.open_level, np.float32)


@dataclass(frozen=True)
class Fitted:
    """Fitted `values` of the parameters, the `model` for `Tiles`, and each tile's loss with it.

    `certainty` is the size of each `free` parameter in standard errors.
    """

    values: Array
    free: list[int]
    certainty: Array
    model: Array
    losses: Array

    @property
    def shift(self) -> Array:
        """Down and across, in pixels."""
        return self.values[[DOWN, ACROSS]]

    @property
    def blur(self) -> Array:
        """The standard deviation down and across, in pixels. Negative where it sharpens."""
        ratios = _blurs(self.values)
        return np.asarray(np.sign(ratios) / np.sqrt(-2 * np.log(np.abs(ratios) + 1e-300)))


def is_suspect(tiles: Tiles) -> bool:
    """Whether the tiles agree that the mask should change, by enough to matter."""
    at = _linearised(tiles, np.zeros(6), list(_ALL))
    curvature = np.diag(at.curvature) + 1e-6
    sure = np.abs(at.pull) > LIKELY * np.sqrt((at.scores**2).sum(axis=0))
    large = at.pull**2 / curvature > WORTHWHILE / 4 * tiles.freedom.sum()
    return bool((sure & large)[:DARK].any())


def fit(tiles: Tiles, free: Sequence[int], start: Array | None = None) -> Fitted:
    """Minimise the loss over the `free` parameters, by Gauss-Newton steps that halve if need be."""
    values, free = np.zeros(6) if start is None else start, list(free)
    if not free:
        model = _model(values, tiles)
        return Fitted(values, free, np.zeros(0), model, tiles.losses(model))
    at = _linearised(tiles, values, free)
    for _ in range(20):
        step = np.zeros(6)
        step[free] = at.inverse @ at.pull
        if step[free] @ at.pull < 0.1:  # A third of a standard error.
            break
        step /= max(1, np.abs(step[:DARK]).max() / 0.4)
        for share in (1, 0.5, 0.2):
            trial = np.clip(values + share * step, *_BOUNDS)
            then = _linearised(tiles, trial, free)
            if (gain := np.average(at.losses - then.losses, weights=tiles.freedom)) > 0:
                values, at = trial, then
                break
        if gain < 1e-4:
            break
    return Fitted(values, free, np.abs(values[free]) / at.errors, _model(values, tiles), at.losses)


def refined(tiles: Tiles, start: Fitted) -> Fitted:
    """Fit every parameter, and set the least certain to zero until all are significant."""
    found = fit(tiles, _ALL, start.values)
    while found.free and found.certainty.min() < LIKELY:
        weakest = found.free[found.certainty.argmin()]
        values = np.where(np.arange(6) == weakest, 0, found.values)
        found = fit(tiles, [free for free in found.free if free != weakest], values)
    if LEAK not in found.free:
        return _with_free_kernel(tiles, found)
    # A leak mimics a wide kernel. Beside a blur it must fit clearly better, and alone no worse.
    freed, least = _with_free_kernel(tiles, start), threshold() if BLUR in found.free else -LIKELY
    return found if z_score(freed.losses - found.losses) > least else freed


def _with_free_kernel(tiles: Tiles, start: Fitted) -> Fitted:
    """The fit with each of the kernel's middle 7×7 weights free, if that is better."""
    unit = np.eye(tiles.size)
    weights = unit[:, np.flatnonzero(np.pad(np.ones((7, 7)), _radius(tiles) - 3))]
    # The kernel keeps its sum, as only the scene's brightness would show a change in that.
    directions = np.c_[weights - weights.mean(axis=1, keepdims=True), unit[-1]]
    stiffness, change = np.r_[np.full(49, _FREE_WEIGHT**-2), 1e-6], np.zeros(50)
    for turn in range(3):
        at = tiles.linearised(start.model + directions @ change, directions)
        at = replace(at, curvature=at.curvature + np.diag(stiffness))
        pull = at.pull - stiffness * change
        step = np.linalg.solve(at.curvature, pull)
        if not turn and step @ pull < WORTHWHILE / 2 * tiles.freedom.sum():
            return start
        change += step
    model = start.model + directions @ change
    if abs(model[-1]) < LIKELY * at.errors[-1]:
        # Without the dark level, the weights move to where they then fit best.
        coupling = np.linalg.inv(at.curvature)[-1]
        model -= directions @ coupling * model[-1] / coupling[-1]
    freed = replace(start, model=model, losses=tiles.losses(model))
    # Each free weight also fits a little noise.
    least = WORTHWHILE + 3 * len(change) / tiles.freedom.sum()
    return freed if is_better(freed.losses, start.losses, least) else start


def _model(values: Array, tiles: Tiles) -> Array:
    """The weights that the tiles take, for these values of the parameters."""
    down, across = (
        _profile(values[axis], _blurs(values)[axis], _radius(tiles)) for axis in (DOWN, ACROSS)
    )
    return np.append((1 - values[LEAK]) * np.outer(down, across), values[LEAK:])


def _radius(tiles: Tiles) -> int:
    return math.isqrt(tiles.size - 2) // 2


def _blurs(values: Array) -> Array:
    least, most = _BOUNDS[:, BLUR]
    return np.asarray(np.clip([values[BLUR], values[BLUR] + values[STRETCH]], least, most))


def _profile(shift: float, blur: float, radius: int) -> Array:
    """A Gaussian, moved by linear interpolation: a pixel averages the light that falls on it."""
    steps, whole = np.arange(-radius, radius + 1), math.floor(shift)
    near, far = blur ** ((steps - whole) ** 2), blur ** ((steps - whole - 1) ** 2)
    weights = near + (shift - whole) * (far - near)
    return np.asarray(weights / weights.sum())


def _linearised(tiles: Tiles, values: Array, free: list[int]) -> Linearised:
    nudges = 1e-4 * np.eye(6)[free]
    slopes = [(_model(values + d, tiles) - _model(values - d, tiles)) / 2e-4 for d in nudges]
    return tiles.linearised(_model(values, tiles), np.transpose(slopes))
