"""Colours, frames and bands as planes that are nearly independent."""

from functools import cache

import numpy as np

from csimaging.core.arrays import Array


@cache
def dct_basis(size: int) -> Array:
    """The orthonormal DCT-II matrix, a frequency to a row."""
    basis: Array = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    basis[0] /= np.sqrt(2)
    return (basis * np.sqrt(2 / size)).astype(np.float32)


def to_planes(x: Array) -> Array:
    """Planes×H×W. A DCT along the last axis turns RGB into brightness and two opponent colours."""
    if x.ndim < 3:
        return np.atleast_2d(x)[None]
    return np.tensordot(dct_basis(x.shape[2]), x, axes=(1, 2))


def from_planes(planes: Array, dimensions: int) -> Array:
    """The inverse of `to_planes`, for a scene with that many axes."""
    if dimensions < 3:
        return np.ascontiguousarray(planes[0] if dimensions == 2 else planes[0, 0])
    return np.tensordot(planes, dct_basis(len(planes)), axes=(0, 0))
