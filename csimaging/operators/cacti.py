"""The video snapshot camera (CACTI: coded aperture compressive temporal imaging).

grey sensor:     y[i, j]    = Σₜ mask[i, j, t] · x[i, j, t]
three channels:  y[i, j, c] = Σₜ mask[i, j, t] · x[i, j, c, t]
Bayer mosaic:    y[i, j]    = Σₜ mask[i, j, t] · x[i, j, colour(i, j), t]
"""

import math
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Shape, checked_shape, describe, shaped
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator, flat_response
from csimaging.core.stream import Stream
from csimaging.operators._shared.bayer import Bayer, filters_of
from csimaging.operators._shared.snapshot import (
    Snapshot,
    has_blank_lines,
    is_dispersed,
    open_mask,
    sensor_excess,
)


class Cacti(Operator):
    """Video in one snapshot, through a mask of H×W×frames.

    Args:
        mask: Binary or grey, on any scale. Without one, a random 0/1 mask is drawn for `shape`.
        shape: H×W×frames, or H×W×3×frames for colour. Colour needs a sensor with three channels,
            unless `bayer` is given.
        seed: Fixes the mask that is drawn.
        bayer: The mosaic of a colour sensor that has one reading for each pixel.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("cacti", shape=(64, 64, 8), bayer="rggb")
        <Cacti (64, 64, 3, 8) → (64, 64)>
    """

    scene = "video"

    def __init__(
        self,
        mask: Array | None = None,
        shape: Shape | None = None,
        seed: int = 0,
        bayer: Bayer | None = None,
    ) -> None:
        shape = None if shape is None else checked_shape(shape, [3, 4])
        mask = _drawn_mask(shape, seed) if mask is None else open_mask(mask)
        if mask.ndim != 3:
            raise InputError(
                f"A cacti mask is H×W×frames, not {describe(mask.shape)}. For a spectral camera "
                "with a 2-D mask, use the operator cassi."
            )
        height, width, frames = mask.shape
        coloured = (height, width, 3, frames)
        if shape not in (None, mask.shape, coloured):
            raise InputError(
                f"The mask is {describe(mask.shape)}, so the scene is that too, or "
                f"{describe(coloured)} in colour, but not {describe(shape or ())}."
            )
        self._set_up(mask, bool(bayer) or shape == coloured, bayer)

    def _set_up(self, mask: Array, colour: bool, bayer: Bayer | None) -> None:
        """Colour is the grey camera again, with the colours laid among the frames or columns."""
        height, width, frames = mask.shape
        self._mask, self._bayer = mask, bayer
        self.input_shape = (height, width, 3, frames) if colour else mask.shape
        self.output_shape = (height, width) if bayer else self.input_shape[:-1]
        if bayer:
            filters = filters_of(bayer, height, width)
            mask = (mask[:, :, None] * filters[..., None]).reshape(height, width, -1)
        elif colour:
            mask = mask.repeat(3, axis=1)
        self._grey = Snapshot(mask, np.zeros(mask.shape[2], np.intp))

    def forward(self, x: Array) -> Array:
        x = shaped(x, self.input_shape, "scene").reshape(self._grey.input_shape)
        return self._grey.forward(x).reshape(self.output_shape)

    def adjoint(self, y: Array) -> Array:
        return self._grey.adjoint(self._as_grey(y)).reshape(self.input_shape)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        return self._grey.solve_gram(self._as_grey(r), rho).reshape(self.output_shape)

    def norm(self) -> float:
        return self._grey.norm()

    def first_guess(self, y: Array) -> Array:
        """Each colour of the snapshot over the light that it lets in, smoothed, in every frame."""
        if len(self.input_shape) == 3:
            return self._grey.first_guess(y)
        from scipy.ndimage import gaussian_filter

        light, y = np.atleast_3d(flat_response(self), y)
        if self._bayer:
            light = light * filters_of(self._bayer, *light.shape[:2])
        lit, energy = (gaussian_filter(light * it, (1, 1, 0)) for it in (y, light))
        level = np.asarray(lit / (energy + (1e-4 * energy.mean() or 1)), np.float32)
        return level[..., None].repeat(self.input_shape[-1], axis=-1)

    def window(self, rows: slice, columns: slice) -> tuple[Operator, tuple[slice, ...]]:
        part = Cacti.__new__(Cacti)  # A window may be shut all over, which a whole mask may not.
        part._set_up(self._mask[rows, columns], len(self.input_shape) == 4, self._bayer)
        return part, (rows, columns)

    def window_step(self) -> tuple[int, int]:
        return (2, 2) if self._bayer else (1, 1)

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """A mask with a slice for each frame, or a video to simulate."""
        if "mask" not in clues.arrays:
            return not clues.arrays and not clues.readings and clues.kind == "video"
        mask = clues.options["mask"]
        still = not clues.readings and clues.kind in ("grey", "colour")
        spectral = clues.kind == "spectral" or clues.numbers.get("step") == 0
        if mask.ndim != 3 or spectral or (still and mask.shape == clues.scene):
            return False
        if sensor_excess(mask.shape[:2], clues.sensor):
            return False
        in_place = mask.shape[:2] in (clues.sensor[:2], clues.scene[:2])
        return not is_dispersed(mask) or (in_place and has_blank_lines(mask))

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """A colour picture, or a colour truth, makes the video one of colour."""
        mask = clues.options.get("mask")
        if mask is None or mask.ndim != 3 or not clues.readings or "bayer" in clues.options:
            return {}
        coloured = clues.kind == "colour" or (3,) in (clues.scene[2:-1], clues.sensor[2:-1])
        if coloured and clues.readings[2:3] == (3,):
            return {"shape": (*mask.shape[:2], 3, mask.shape[2])}
        if clues.sensor[2:] == (3,) and "shape" not in clues.options:
            shape = "x".join(map(str, (*mask.shape[:2], 3, mask.shape[2])))
            clues.notes.append(
                f"Took three grey snapshots. If they are colours, give --shape {shape}."
            )
        return {}

    def _as_grey(self, y: Array) -> Array:
        return shaped(y, self.output_shape, "measurements").reshape(self._grey.output_shape)


def _drawn_mask(shape: Shape | None, seed: int) -> Array:
    if shape is None:
        raise InputError("The operator cacti needs a mask. Give --mask, or mask= in Python.")
    sides = (*shape[:2], shape[-1])
    return Stream(seed, "cacti").bits(math.prod(sides)).reshape(sides).astype(np.float32)
