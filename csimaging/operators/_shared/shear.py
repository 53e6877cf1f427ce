"""How far a prism or a streak tube moves each slice, from a camera's options, mask and files.

A *slice* is a band of a cube or a frame of a video. A mask is an *aperture* of the scene's size,
or else is *shifted*: it has the sensor's size, and shows each slice's aperture where it lands.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Shape, checked_shape, describe, length, require_memory
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.stream import Stream
from csimaging.operators._shared.snapshot import is_dispersed, open_mask, sensor_excess

_NEARLY_WHOLE = 0.02
"""An offset that is measured from a mask is taken for whole if it is this close, in pixels."""
_MISFIT = 0.05
"""How far the slices of a shifted mask may differ, relatively, and still show one aperture."""
_LEAST_SHIFT = 0.25
"""The slices of a mask count as shifted if their centroids span more than this many pixels."""


@dataclass(frozen=True)
class Shear:
    """The conventions of one camera whose slices move.

    Attributes:
        camera: The operator's name.
        slices: What it calls its slices, which is also the name of the option that counts them.
        usual_step: The step where nothing else settles it, or None if it must be given.
    """

    camera: str
    slices: str
    usual_step: int | None = None

    def geometry(
        self,
        mask: Array | None,
        shape: Shape | None,
        seed: int,
        *,
        count: int | None,
        step: float | None,
        direction: int,
        axis: int,
        shots: int | None,
    ) -> tuple[Array, Array, int]:
        """The weights, offsets and axis of a `Snapshot`, from the camera's options."""
        if step is not None and not 0 <= step < math.inf:
            remedy = f"step={-step},direction=-1" if step < 0 else "a number of pixels"
            raise InputError(f"The step cannot be negative or infinite. Give {remedy}.")
        if shots is not None and shots < 1:
            raise InputError(f"There must be at least one shot, not {shots}. Leave shots out.")
        shape = None if shape is None else checked_shape(shape, [3])
        mask = self._drawn(shape, seed, shots or 1) if mask is None else open_mask(mask)
        if mask.ndim not in (2, 3, 4):
            raise InputError(
                f"The operator {self.camera} needs a 2-D or 3-D mask, or 4-D for several shots, "
                f"not {describe(mask.shape)}. Check that the right variable is named."
            )
        count = shape[2] if count is None and shape else count
        if mask.ndim == 2 or _holds_shots(mask, count, step, shots):
            step = (1 if shape else self.usual_step) if step is None else step
            weights, offsets = mask[:, :, None], self._even(mask, count, step)[::direction]
        elif count not in (None, mask.shape[2]):
            raise InputError(
                f"The mask has {mask.shape[2]} {self.slices}, not {count}. Leave {self.slices} out."
            )
        elif step is not None:
            offsets = self._even(mask[:, :, 0], mask.shape[2], step)[::direction]
            unshifted = shots == 1 and not is_dispersed(mask)
            weights = mask if unshifted else self._unshifted(mask, offsets, axis)
        elif shown := measured_shear(mask):
            weights, offsets, axis = shown
        else:
            raise InputError(
                f"The 3-D mask has no empty margins that show its step. If its {self.slices} are "
                f"not dispersed, or wrap around, give {self.camera}:step=0. Otherwise give the 2-D "
                f"aperture, or one for each shot, with {self.slices} and step."
            )
        if shots not in (None, found := math.prod(weights.shape[3:])):
            raise InputError(f"The mask is for {found} shots, not {shots}. Leave shots out.")
        if shape not in (None, scene := (*weights.shape[:2], len(offsets))):
            raise InputError(f"The mask fits a scene of {scene}, not {shape}.")
        if (weights == weights[:, :, :1]).all():
            weights = weights[:, :, :1]
        return weights[..., 0] if weights.shape[3:] == (1,) else weights, offsets, axis

    def infer_options(self, clues: Clues) -> dict[str, Any]:
        """The slices, step, axis and shots that explain the sensor's excess over the mask."""
        options, mask = clues.options, clues.options.get("mask")
        if mask is None or not (found := sensor_excess(mask.shape[:2], clues.sensor)):
            return {}
        axis, excess = found
        count = options.get(self.slices) or (*options.get("shape", ()), 0, 0, 0)[2]
        step, shots = options.get("step"), {}
        if mask.ndim == 3:
            # It has an aperture for each shot if the readings are as deep, else one for each slice.
            several = clues.sensor[2:3] == mask.shape[2:]
            shots = {"shots": mask.shape[2] if several else 1}
            count = count or (0 if several else mask.shape[2])
        if not count and step is None:
            step = clues.numbers.get("step", self.usual_step)
            if len(clues.scene) == 3 and clues.scene[:2] == mask.shape[:2] and not self.usual_step:
                count = clues.scene[2]
        elif step is None and (stored := clues.numbers.get("step", 0)) % 1:
            step = stored if (count, stored) in _spanning(excess, stored) else None
        whole = [(excess // s + 1, s) for s in range(1, excess + 1) if excess % s == 0]
        candidates = whole if step is None or not step % 1 else _spanning(excess, step)
        fitting = [(n, s) for n, s in candidates if count in (0, n) and step in (None, s)]
        if len(fitting) != 1:
            raise self._unsettled(excess, whole, fitting)
        count, step = fitting[0]
        return {self.slices: count, "step": step} | shots | ({} if axis else {"axis": 0})

    def _unsettled(
        self, excess: int, whole: list[tuple[int, int]], fitting: list[Any]
    ) -> InputError:
        count, step = min(fitting or whole, key=lambda pair: abs(pair[1] - 2))
        problem = "The files do not say" if fitting else f"The {self.slices} and step do not fit"
        return InputError(
            f"{problem} how the light was dispersed. The snapshot is {excess} pixels longer than "
            f"the mask, which fits these ({self.slices}, step): {', '.join(map(str, whole))}, or a "
            f"fractional step if step × ({self.slices} − 1) rounds up to {excess}. Give yours, as "
            f"in --operator {self.camera}:{self.slices}={count},step={step}"
        )

    def _drawn(self, shape: Shape | None, seed: int, shots: int) -> Array:
        if shape is None:
            raise InputError(
                f"The operator {self.camera} needs a 2-D or 3-D mask. Give --mask, or mask=."
            )
        size = shots * shape[0] * shape[1]
        require_memory(4 * size, f"A mask for {shots} shots", "Check shots and the shape.")
        masks = Stream(seed, self.camera).bits(size).reshape(shots, *shape[:2])
        return masks[0] if shots == 1 else np.moveaxis(masks, 0, -1)

    def _even(self, aperture: Array, count: int | None, step: float | None) -> Array:
        """The offsets of `count` slices, `step` apart."""
        if count is None or step is None or count < 1:
            raise InputError(
                f"This mask does not say how the light was dispersed. Give the {self.slices} and "
                f"the step, as in {self.camera}:{self.slices}=28,step={self.usual_step or 2}."
            )
        size = 4 * count * (aperture.size + math.ceil(step) * max(aperture.shape))
        require_memory(size, f"A scene of {count} {self.slices}", f"Check {self.slices} and step.")
        return np.asarray(_snapped(step * np.arange(count, dtype=float)))

    def _unshifted(self, mask: Array, offsets: Array, axis: int) -> Array:
        """The apertures in a shifted mask whose offsets the user gave."""
        weights = _copies(mask, offsets, axis) if np.any(offsets % 1) else _cut(mask, offsets, axis)
        if weights is None:
            raise InputError(
                "The 3-D mask is not shifted by that step, direction and axis. Leave step out to "
                "have it found, or give the 2-D aperture. If it holds apertures that are not yet "
                f"shifted, give {self.slices} and shots: shots=1 if there is one for each slice."
            )
        return weights


def measured_shear(mask: Array) -> tuple[Array, Array, int] | None:
    """The apertures, offsets and axis that a shifted mask shows. None if it is not shifted."""
    for axis in (1, 0):
        offsets = _centroids(mask, axis)
        if offsets.max() > _LEAST_SHIFT and (weights := _copies(mask, offsets, axis)) is not None:
            exact = None if np.any(offsets % 1) else _cut(mask, offsets, axis)
            return weights if exact is None else exact, offsets, axis
    # The slices have apertures of their own, so only their margins can tell.
    for axis in (1, 0):
        for offsets, spare in _margins(mask, axis):
            if offsets.any() and (weights := _cut(mask, offsets, axis, spare)) is not None:
                return weights, offsets, axis
    return None


def _holds_shots(mask: Array, count: int | None, step: float | None, shots: int | None) -> bool:
    """Whether the third axis of a mask counts shots, not slices."""
    if mask.ndim != 3 or shots is not None:
        return mask.ndim == 3 and shots == mask.shape[2]
    return count not in (None, mask.shape[2]) and step != 0 and not is_dispersed(mask)


def _snapped(offsets: Any) -> Any:
    """Offsets without the rounding error that would make a whole one fractional."""
    return np.round(offsets, 6)


def _spanning(excess: int, step: float) -> list[tuple[int, float]]:
    """Each count of slices, with the fractional `step`, whose last moves `excess`, rounded up."""
    if not 1e-3 < step < math.inf:
        return []
    counts = range(int((excess - 1) / step) + 1, int(excess / step) + 3)
    return [(n, step) for n in counts if math.ceil(_snapped(step * (n - 1))) == excess]


def _profiles(mask: Array, axis: int) -> Array:
    """Places along `axis` × slices: how much light each slice lets in there."""
    across = np.abs(mask).sum(axis=1 - axis, dtype=float)
    return np.asarray(across.reshape(*across.shape[:2], -1).sum(axis=2))


def _centroids(mask: Array, axis: int) -> Array:
    """The offsets, if the slices are copies of one aperture. Interpolation keeps a centroid."""
    profiles = _profiles(mask, axis)
    if not profiles.any(axis=0).all():
        return np.zeros(mask.shape[2])
    centres = np.arange(len(profiles)) @ profiles / profiles.sum(axis=0)
    offsets: Array = np.round(centres - centres.min(), 4)
    return np.where(np.abs(offsets - offsets.round()) < _NEARLY_WHOLE, offsets.round(), offsets)


def _margins(mask: Array, axis: int) -> list[tuple[Array, int]]:
    """Whole offsets that the slices' blank margins suggest, each with the `spare` for `_cut`."""
    lit = _profiles(mask, axis) > 0
    edges = np.array([lit.argmax(axis=0), len(lit) - lit[::-1].argmax(axis=0)])
    step = int(np.median(np.diff(edges))) if mask.shape[2] > 1 else 0
    even, middles = step * np.arange(mask.shape[2]), edges.mean(axis=0)
    uneven = np.ceil(middles - middles.min())
    return [(even - even.min(), 0), (uneven, int(uneven.max() > 1))]


def _cut(mask: Array, offsets: Array, axis: int, spare: int = 0) -> Array | None:
    """Each slice's window in a shifted mask. None if light falls over `spare` pixels outside."""
    side = mask.shape[axis] - int(offsets.max())
    places = np.arange(mask.shape[axis])[:, None] - offsets
    if side < 1 or _profiles(mask, axis)[(places < -spare) | (places >= side + spare)].any():
        return None
    windows = (mask[:, :, k].take(int(at) + np.arange(side), axis) for k, at in enumerate(offsets))
    return np.stack(list(windows), axis=2)


def _copies(mask: Array, offsets: Array, axis: int) -> Array | None:
    """The apertures, if each slice is the unmoved one, moved and scaled. Otherwise None."""
    lines = np.moveaxis(mask, axis, 0)
    side = len(lines) - math.ceil(offsets.max())
    if side < 1:
        return None
    aperture, gains = lines[:side, :, offsets.argmin()], []
    for k, offset in enumerate(offsets.tolist()):
        moved = np.zeros_like(lines[:, :, k])
        moved[math.floor(offset) :][:side] += (1 - offset % 1) * aperture
        moved[math.ceil(offset) :][:side] += offset % 1 * aperture
        gains.append(length(lines[:, :, k]) / (length(moved) or 1))
        if length(lines[:, :, k] - gains[-1] * moved) > _MISFIT * length(lines[:, :, k]):
            return None
    return np.moveaxis(np.stack([gain * aperture for gain in gains], axis=2), 0, axis)
