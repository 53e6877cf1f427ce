"""Colours, frames and bands as planes that are nearly independent."""

from functools import cache

import numpy as np

from csimaging.core.arrays import Array, Shape
from csimaging.core.errors import InputError

COLOURS = 3


def cube_shape(shape: Shape) -> Shape:
    """Height, width and depth. A signal is one row, and a grey image one slice.

    Colour video, H×W×3×T, has 3·T slices: the red frames, then the green, then the blue.
    """
    if len(shape) > 3:
        if shape[2:-1] != (COLOURS,):
            raise InputError(f"A scene of over three axes must be H×W×3×frames, not {shape}.")
        return (*shape[:2], COLOURS * shape[3])
    return (1, *shape, 1) if len(shape) == 1 else (*shape, 1)[:3]


@cache
def dct_basis(size: int) -> Array:
    """The orthonormal DCT-II matrix, a frequency to a row."""
    basis: Array = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    basis[0] /= np.sqrt(2)
    return np.asarray(basis * np.sqrt(2 / size), np.float32)


def principal_components(cube: Array) -> Array:
    """An orthonormal basis of spectra, as rows, in order of their energy in the cube."""
    step = max(1, cube[..., 0].size // 2**13) | 1
    spectra = cube.reshape(-1, cube.shape[2])[::step].astype(np.float64)
    energy = np.nan_to_num(spectra.T @ spectra, posinf=0, neginf=0)
    return np.ascontiguousarray(np.linalg.eigh(energy)[1].T[::-1], np.float32)


def to_planes(x: Array) -> Array:
    """Planes×H×W, by a DCT along the last axis. RGB becomes brightness and two opponent colours.

    Colour video takes a DCT along its colours and another along its frames.
    """
    if x.ndim < 3:
        return np.atleast_2d(x)[None]
    depth = cube_shape(x.shape)[2]
    return np.asarray(_basis(depth, x.ndim) @ x.reshape(-1, depth).T).reshape(-1, *x.shape[:2])


def from_planes(planes: Array, dimensions: int) -> Array:
    """The inverse of `to_planes`, for a scene with that many axes."""
    if dimensions < 3:
        return np.ascontiguousarray(planes[0] if dimensions == 2 else planes[0, 0])
    basis = _basis(len(planes), dimensions)
    slices = (-1,) if dimensions == 3 else (COLOURS, -1)
    return np.asarray(planes.reshape(len(planes), -1).T @ basis).reshape(*planes.shape[1:], *slices)


def to_opponent(video: Array) -> Array:
    """Colour video with brightness and two opponent colours in place of red, green and blue."""
    return np.asarray(dct_basis(COLOURS) @ video)


def from_opponent(video: Array) -> Array:
    """The inverse of `to_opponent`."""
    return np.asarray(dct_basis(COLOURS).T @ video)


def _basis(depth: int, dimensions: int) -> Array:
    if dimensions == 3:
        return dct_basis(depth)
    return np.kron(dct_basis(COLOURS), dct_basis(depth // COLOURS))
