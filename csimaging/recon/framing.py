"""The scene that is solved for, where it is not laid out as the user's operator has it.

It may have other axes, or go on beyond the frame of a blurred photograph.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, Shape, as_picture, from_picture, length, picture_shape
from csimaging.core.convolution import Convolution, middle
from csimaging.core.operator import Operator, take_defaults
from csimaging.core.stream import signs
from csimaging.recon.blur import blur_of
from csimaging.recon.holdout import held_out
from csimaging.recon.tuning.blurred import noise_of_photograph
from csimaging.recon.validation import Candidate

BEYOND_NOTE = "Took the scene to go on beyond the frame, since its borders would ring otherwise."

_NEARLY_ALL = 0.995
"""The margin is as wide as the part of the pattern that holds this share of its light."""

_WIDEST = 0.2
"""A margin over this share of the sensor's side would add too many unknowns."""

_ROUGHER, _UNSEEN = 1.3, 0.005
"""Borders ring if they are rougher by this factor, and by this share of the contrast."""

_SAME = 0.02
"""The share by which a camera may differ from a convolution, away from its borders."""


class Framing(NamedTuple):
    """A camera and readings to solve with, and the maps from its scene to the user's and back."""

    camera: Operator
    readings: Array
    outward: Callable[[Array], Array] = np.asarray
    inward: Callable[[Array], Array] = np.asarray
    notes: tuple[str, ...] = ()
    noise: float | None = None
    """The standard deviation of the noise in a reading, used unless the user gives one."""


def for_pictures(camera: Operator) -> Operator:
    """The camera for scenes and readings in their `picture_shape`, if its scene is in another."""
    scene, sensor = tuple(camera.input_shape), tuple(camera.output_shape)
    if camera.scene not in (None, "grey", "colour") or picture_shape(scene) == scene:
        return camera
    back: Operator = _AsPicture(scene, camera).T
    turned = Operator.__matmul__(camera, back)
    if picture_shape(sensor) != sensor and camera.complex_axis is None:
        turned = _AsPicture(sensor, camera) @ turned
    take_defaults(turned, camera)
    return turned


def in_usual_layout(camera: Operator, y: Array) -> Framing:
    """Frame the readings of a camera whose scene has axes of length one, or its colours first."""
    if (turned := for_pictures(camera)) is camera:
        return Framing(camera, y)
    y = y if turned.output_shape == camera.output_shape else as_picture(y)
    return Framing(turned, y, partial(from_picture, shape=tuple(camera.input_shape)), as_picture)


def with_surroundings(given: Framing, holdout: float | None) -> Framing:
    """Frame a blurred photograph in a larger scene, if its readings show light from outside."""
    A, y = given.camera.simplified(given.readings)
    if not (wide := _with_margin(A)):
        return given
    take_defaults(wide, given.camera)
    y = y.reshape(wide.output_shape)
    shown = np.where(held_out(wide, holdout), np.nan, y)
    if not _rings(A, wide, shown):
        return given
    shape = tuple(A.input_shape)
    widths = [((more - side) // 2,) * 2 for more, side in zip(wide.input_shape, shape, strict=True)]
    return Framing(
        wide,
        y,
        lambda x: given.outward(np.ascontiguousarray(middle(x, shape))),
        lambda x: np.pad(given.inward(x), widths, "edge"),
        (*given.notes, BEYOND_NOTE),
        noise_of_photograph(wide, shown),
    )


def _rings(A: Operator, wide: Operator, y: Array) -> bool:
    """Whether the picture is much rougher near its borders under A than with a margin.

    Held-out readings cannot show this, as a picture that rings predicts them equally well.
    """
    shape = tuple(A.input_shape)
    pictures = [
        middle(Candidate(y.reshape(it.output_shape), it).estimate(), shape) for it in (A, wide)
    ]
    borders = np.ones(shape, bool)
    middle(borders, tuple(3 * np.array(shape) - 2 * np.array(wide.input_shape)))[:] = False
    framed, free = (np.hypot(*np.gradient(it, axis=(0, 1)))[borders].mean() for it in pictures)
    return bool(framed > _ROUGHER * free + _UNSEEN * pictures[1].std())


def _with_margin(A: Operator) -> Operator | None:
    """The convolution that the camera is, with a margin, if its pattern is small."""
    if not (blur := blur_of(A)) or blur.sensor != tuple(A.input_shape):
        return None
    kernel, sensor = blur.pattern(), blur.sensor
    margin = rows, columns = _reach(kernel, 0), _reach(kernel, 1)
    if rows > _WIDEST * sensor[0] or columns > _WIDEST * sensor[1]:
        return None
    top, left = sensor[0] // 2 - rows, sensor[1] // 2 - columns
    kernel = kernel[top : top + 2 * rows + 1, left : left + 2 * columns + 1]
    inside = sensor[0] - 2 * rows, sensor[1] - 2 * columns
    probe = signs(sensor, 0, A.dtype)
    theirs = middle(np.reshape(A.forward(probe.copy()), sensor), inside)
    ours = middle(Convolution(kernel, sensor).forward(probe), inside)
    if length(ours - theirs) > _SAME * length(theirs):
        return None
    return Convolution(kernel, sensor, margin)


def _reach(kernel: Array, axis: int) -> int:
    """How far from its centre a pattern goes."""
    light = np.abs(np.moveaxis(kernel, axis, 0)).reshape(kernel.shape[axis], -1).sum(axis=1)
    within = np.bincount(np.abs(np.arange(len(light)) - len(light) // 2), light).cumsum()
    return int(np.searchsorted(within, _NEARLY_ALL * within[-1]))


class _AsPicture(Operator):
    """`as_picture` for values of this shape, in the precision of a `camera`."""

    def __init__(self, shape: Shape, camera: Operator) -> None:
        self.input_shape, self.output_shape, self.dtype = shape, picture_shape(shape), camera.dtype

    def forward(self, x: Array) -> Array:
        return as_picture(x)

    def adjoint(self, y: Array) -> Array:
        return from_picture(y, self.input_shape)
