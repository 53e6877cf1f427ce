"""A sensor's pixels joined into square bins, `side` pixels each way."""

import numpy as np

from csimaging.core.arrays import Array, Shape
from csimaging.operators._shared.bayer import Bayer, filters_of


def binned(y: Array, side: int) -> Array:
    """The mean of each whole bin. Rows and columns that fill no bin are left out."""
    rows, columns = y.shape[0] // side, y.shape[1] // side
    return summed(y[: rows * side, : columns * side], side) / side**2


def unbinned(bins: Array, side: int, sensor: Shape) -> Array:
    """Each bin's value in all of its pixels. The last bins reach to the sensor's edges."""
    for axis in (0, 1) if side > 1 else ():
        bins = bins.take(np.arange(sensor[axis]) // side, axis, mode="clip")
    return bins


def summed(y: Array, side: int) -> Array:
    """The transpose of `unbinned`."""
    for axis in (0, 1) if side > 1 else ():
        y = np.add.reduceat(y, side * np.arange(y.shape[axis] // side), axis)
    return y


def binned_kernel(kernel: Array, side: int) -> Array:
    """The centred kernel that maps the bins of a scene to the bins of its convolution.

    Each pixel is shared between the two nearest bins, so the centre does not move.
    """
    for _ in (0, 1) if side > 1 else ():
        centre = len(kernel) // 2
        reach = centre // side + 1
        bins, within = np.divmod(np.arange(len(kernel)) - centre + reach * side, side)
        shared = np.zeros((2 * reach + 1, *kernel.shape[1:]), kernel.dtype)
        for row, first, share in zip(kernel, bins, (within / side).tolist(), strict=True):
            shared[first] += (1 - share) * row
            shared[first + 1] += share * row
        kernel = shared.swapaxes(0, 1)
    return kernel


def mosaic_kernel(kernel: Array, side: int, bayer: Bayer) -> Array:
    """`binned_kernel` for each colour's mean over a bin. Red and blue lie off the bin's middle."""
    light = np.atleast_3d(kernel)
    for _ in (0, 1):  # The light of one bin of the scene, on a sensor that has it in the middle.
        centre = len(light) // 2
        before = (centre // side + 1) * side - centre
        light = np.pad(light, [(before, before + 2 * centre + side - len(light)), (0, 0), (0, 0)])
        light = np.sum([np.roll(light, shift, 0) for shift in range(side)], axis=0).swapaxes(0, 1)
    filters = filters_of(bayer, *light.shape[:2])
    return np.asarray(binned(light * filters, side) / binned(filters, side))
