"""The mosaic of filters on a colour sensor."""

from typing import Literal

import numpy as np

from csimaging.core.arrays import Array

Bayer = Literal["rggb", "bggr", "grbg", "gbrg"]
"""The colours of the sensor's top left 2×2 pixels, row by row."""


def filters_of(bayer: Bayer, height: int, width: int) -> Array:
    """H×W×3: one where a pixel sees that colour, and zero elsewhere."""
    cell = np.eye(3, dtype=np.float32)[["rgb".index(colour) for colour in bayer]].reshape(2, 2, 3)
    return np.tile(cell, (-(-height // 2), -(-width // 2), 1))[:height, :width]
