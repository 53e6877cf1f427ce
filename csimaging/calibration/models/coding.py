"""The masks inside a snapshot camera, and where their light lands, found by probing its operator.

In every such camera a reading is a short sum of voxels, each weighted by a mask:

    y[i, j] = Σₑ share[e] · mask[r, c, e] · x[r, c, e],   (r, c) = stride · (i, j) + origin[e]

Each term e is a path of the light. Video has a path for each frame, a prism moves the origin from
band to band, and a coarse sensor has a stride. Aᵀ1 gives the masks, and Aᵀ of the sensor's
coordinates gives the origins.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator, scene_kind

LEAST_SIDE = 16
"""A smaller sensor shows too little of its mask."""

_MOST_CHANNELS = 32
"""A sensor with more is not probed, as each takes three back-projections."""

_NEW_PATTERN = 0.1
"""Masks are periodic if a mix of their layers explains all but this share of a shift's change."""

_SAME_PATTERN = 0.5
"""One layer is another one moved if their correlation exceeds this at some shift."""


@dataclass(frozen=True)
class Plane:
    """The readings of one channel, or of one colour of a mosaic, and the paths that reach them.

    Attributes:
        index: Where the plane lies in a snapshot, taken as rows × columns × channels.
        masks: Rows × columns × layers, of the scene's size.
        slices: For each layer, the frame or band of the scene that it covers, by flat index.
        stride: The scene's rows and columns from one reading to the next.
        layers: For each path, its layer of `masks`.
        origins: For each path, the scene's row and column that the first reading sees.
        shares: For each path, its share of the light: below one where it falls between pixels.
        is_spectral: Whether the layers are bands, between which a scene may change sharply.
    """

    index: tuple[slice, slice, int]
    masks: Array
    slices: Array
    stride: tuple[int, int]
    layers: Array
    origins: Array
    shares: Array
    is_spectral: bool

    def of(self, y: Array) -> Array:
        """This plane's part of a snapshot, as a view."""
        return y.reshape(*y.shape[:2], -1)[self.index]

    def sources(self, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The scene's row and column, and the share, of each path to these readings.

        Paths run along a new last axis. One from outside the scene has no share.
        """
        height, width = self.masks.shape[:2]
        down = (self.stride[0] * rows[..., None] + self.origins[:, 0]).astype(np.int32)
        across = (self.stride[1] * columns[..., None] + self.origins[:, 1]).astype(np.int32)
        shares = self.shares * ((down >= 0) & (down < height)) * ((across >= 0) & (across < width))
        return down.clip(0, height - 1), across.clip(0, width - 1), shares

    @cached_property
    def open_level(self) -> float:
        """The value of the masks where they are open."""
        sample = self.masks.ravel()[:: 1 + 2 * (self.masks.size // 8192)]
        return float(np.quantile(sample, 0.98)) or float(self.masks.max())

    @cached_property
    def dispersed(self) -> bool:
        """Whether the layers land at different places."""
        firsts = np.unique(self.layers, return_index=True)[1]
        return bool(np.ptp(self.origins[firsts], axis=0).any())

    @cached_property
    def periodic(self) -> bool:
        """Whether a shift of the masks only mixes their layers, as in an array of filters."""
        top, left = (max(side // 2 - 16, 0) for side in self.masks.shape[:2])
        masks, layers = self.masks[top : top + 33, left : left + 33], self.masks.shape[2]
        given = masks[:-1, :-1].reshape(-1, layers).astype(np.float64)
        moved = np.hstack([it.reshape(-1, layers) for it in (masks[1:, :-1], masks[:-1, 1:])])
        change = moved - np.tile(given, 2)
        mix = np.linalg.lstsq(given.T @ given, given.T @ change, rcond=None)[0]
        return length(change - given @ mix) < _NEW_PATTERN * length(change)

    @cached_property
    def translated(self) -> bool:
        """Whether the second layer is the first one moved, as with a mask on a moving stage."""
        if self.masks.shape[2] < 2:
            return False
        top, left = (max(side // 2 - 24, 0) for side in self.masks.shape[:2])
        middle = self.masks[top : top + 48, left : left + 48, :2]
        first, second = np.moveaxis(middle - middle.mean(axis=(0, 1)), 2, 0)
        matches = np.fft.irfft2(np.fft.rfft2(first) * np.fft.rfft2(second).conj(), first.shape)
        return bool(matches.max() > _SAME_PATTERN * length(first) * length(second))


def with_masks(planes: tuple[Plane, ...], change: Callable[[Plane], Array]) -> tuple[Plane, ...]:
    """The planes with the masks that `change` gives. Those that shared their masks still do."""
    distinct = {id(plane.masks): plane for plane in planes}
    changed = {key: change(plane) for key, plane in distinct.items()}
    return tuple(replace(plane, masks=changed[id(plane.masks)]) for plane in planes)


def planes_of(operator: Operator) -> tuple[Plane, ...]:
    """The planes of a snapshot camera. Any other operator has none."""
    scene, sensor = tuple(operator.input_shape), tuple(operator.output_shape)
    channels = math.prod(sensor[2:])
    if min(len(scene), len(sensor)) < 2 or min(sensor[:2]) < LEAST_SIDE:
        return ()
    if channels > _MOST_CHANNELS:
        return ()
    planes = tuple(_probe(operator, channel) for channel in range(channels))
    if len({len(plane.layers) for plane in planes}) > 1 or not planes[0].layers.size:
        return ()
    if not _reproduces(operator, planes):
        return ()
    return _mosaic(planes[0], scene) if channels == 1 and len(scene) == 4 else planes


def _probe(operator: Operator, channel: int) -> Plane:
    """The plane of one channel, on the assumption that the operator is a snapshot camera."""
    (height, width), sensor = operator.input_shape[:2], tuple(operator.output_shape)
    stride = -(-height // sensor[0]), -(-width // sensor[1])

    def back_projected(values: Array | float) -> Array:
        y = np.zeros((*sensor[:2], math.prod(sensor[2:])), operator.dtype)
        y[..., channel] = values
        return operator.adjoint(y.reshape(sensor)).reshape(height, width, -1)

    masks = np.asarray(back_projected(1.0), np.float32)
    energy = _overlaps(masks, masks)
    slices = np.flatnonzero(energy)
    offsets = []
    for axis, shape in enumerate([(-1, 1), (1, -1)]):
        landed = back_projected(np.arange(sensor[axis]).reshape(shape))
        home = (np.arange(masks.shape[axis]) // stride[axis]).astype(np.float32)
        moved = landed - masks * home.reshape(*shape, 1)
        offsets.append(_overlaps(masks, moved)[slices] / energy[slices])
    paths = [
        (layer, row - stride[0] * down, column - stride[1] * across, first * second)
        for layer in range(len(slices))
        for down, first in _between_pixels(offsets[0][layer])
        for across, second in _between_pixels(offsets[1][layer])
        for row, column in product(*map(range, stride))
    ]
    table = np.reshape(paths, (-1, 4))
    return Plane(
        index=(slice(None), slice(None), channel),
        masks=masks if len(slices) == masks.shape[2] else masks[..., slices],
        slices=slices,
        stride=stride,
        layers=table[:, 0].astype(np.int32),
        origins=table[:, 1:3].astype(np.int32),
        shares=table[:, 3].astype(np.float32),
        is_spectral=scene_kind(operator) == "spectral",
    )


def _overlaps(first: Array, second: Array) -> Array:
    """The inner product of each pair of layers. Rows are added in double precision."""
    return np.asarray(np.einsum("ijk,ijk->ik", first, second).sum(axis=0, dtype=np.float64))


def _between_pixels(offset: float) -> list[tuple[int, float]]:
    """The whole offsets that share light sent to a fractional one."""
    if abs(offset - round(offset)) < 1e-3:
        return [(round(offset), 1.0)]
    below = math.floor(offset)
    return [(below, below + 1 - offset), (below + 1, offset - below)]


def _reproduces(operator: Operator, planes: tuple[Plane, ...]) -> bool:
    """Whether the planes give the operator's readings of a random scene, on a grid of pixels."""
    x = np.random.default_rng(0).random(operator.input_shape, np.float32)
    y, x = operator.forward(x.astype(operator.dtype, copy=False)), x.reshape(*x.shape[:2], -1)
    rows, columns = np.ix_(*(np.linspace(0, side - 1, 16).astype(int) for side in y.shape[:2]))
    for plane in planes:
        down, across, shares = plane.sources(rows, columns)
        weights = shares * plane.masks[down, across, plane.layers]
        expected = (weights * x[down, across, plane.slices[plane.layers]]).sum(axis=-1)
        if not length(plane.of(y)[rows, columns] - expected) <= 2e-3 * length(expected):
            return False
    return True


def _mosaic(plane: Plane, scene: tuple[int, ...]) -> tuple[Plane, ...]:
    """Four planes if each pixel of a 2×2 cell sees one colour, else the plane as it is.

    The colour filters sit on the sensor, so they neither move nor blur with the mask.
    """
    if plane.stride != (1, 1) or plane.origins.any() or len(plane.slices) < math.prod(scene[2:]):
        return (plane,)
    weights, frames = plane.masks.reshape(scene), np.arange(scene[3], dtype=np.int32)
    masks, planes = weights.sum(axis=2), []
    for row, column in product(range(2), range(2)):
        colours = np.flatnonzero(weights[row::2, column::2].any(axis=(0, 1, 3)))
        if len(colours) != 1:
            return (plane,)
        planes.append(
            replace(
                plane,
                index=(slice(row, None, 2), slice(column, None, 2), 0),
                masks=masks,
                slices=colours[0] * scene[3] + frames,
                stride=(2, 2),
                layers=frames,
                origins=np.tile(np.array([row, column], np.int32), (len(frames), 1)),
                shares=np.ones(len(frames), np.float32),
            )
        )
    return tuple(planes)
