"""The video snapshot camera."""

import math

import numpy as np

from csimaging.core.arrays import Array, Shape, checked_shape
from csimaging.core.errors import InputError
from csimaging.core.stream import Stream
from csimaging.operators._snapshot import Snapshot, open_mask


class Cacti(Snapshot):
    """Video in one snapshot: y = Σₜ mask[..., t] · x[..., t].

    The H×W×frames `mask` may be binary or grey, on any scale. Without one, a random 0/1 mask of
    the given `shape` is drawn.
    """

    scene = "video"

    def __init__(
        self, mask: Array | None = None, shape: Shape | None = None, seed: int = 0
    ) -> None:
        if mask is None:
            if shape is None:
                raise InputError(
                    "The operator cacti needs a mask. Give --mask, or mask= in Python."
                )
            shape = checked_shape(shape, [3])
            mask = Stream(seed, "cacti").bits(math.prod(shape)).reshape(shape)
        else:
            mask = open_mask(mask)
        if mask.ndim != 3:
            raise InputError(
                f"A cacti mask is H×W×frames, not {mask.shape}. For a spectral camera with a 2-D "
                "mask, use the operator cassi."
            )
        if shape is not None and tuple(shape) != mask.shape:
            raise InputError(f"The mask is {mask.shape} but the scene is {shape}. They must agree.")
        super().__init__(mask, np.zeros(mask.shape[2], np.intp))
