"""Convolution with a centred kernel, cropped to a sensor.

The crop keeps AAᵀ from being diagonal in any fast basis. In the basis of cosines it is nearly so,
and its diagonal D there has a closed form, which preconditions the solve.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from csimaging.core.arrays import Array, Shape, shaped
from csimaging.core.linalg import conjugate_gradients
from csimaging.core.operator import Operator
from csimaging.core.threads import thread_count

FAINTEST = 1e-11
"""Below this share of the greatest energy, single precision measures its own rounding."""

_LIT = 0.25
"""A pattern goes on beyond an edge that has this share of its mean light."""


class Convolution(Operator):
    """A grey or colour scene convolved with `kernel`, whose pixel (H//2, W//2) is its centre.

    The scene goes on for a `margin` of rows and of columns on each side of the `sensor`, and is
    dark beyond that. A grey kernel serves every colour.
    """

    default_bounds = (0.0, None)
    solves_iteratively = True

    def __init__(self, kernel: Array, sensor: Shape, margin: Shape = (0, 0)) -> None:
        sides = [side + 2 * more for side, more in zip(sensor, margin, strict=False)]
        self.input_shape, self.output_shape = (*sides, *sensor[2:]), sensor
        self._margin = [(more, more) for more in margin] + [(0, 0)] * len(sensor[2:])
        self._kernel = kernel.reshape(*kernel.shape[:2], *[-1] * (len(sensor) - 2))
        self._grid = _grid(sides, kernel)
        padded = np.zeros((*self._grid, *self._kernel.shape[2:]), np.float32)
        padded[: kernel.shape[0], : kernel.shape[1]] = self._kernel
        centred = np.roll(padded, [-(extent // 2) for extent in kernel.shape[:2]], (0, 1))
        self._transfer = scipy.fft.rfft2(centred, axes=(0, 1))

    def forward(self, x: Array) -> Array:
        light = self._filtered(shaped(x, self.input_shape, "scene"))
        return np.ascontiguousarray(middle(light, self.output_shape))

    def adjoint(self, y: Array) -> Array:
        # Transposing a convolution turns it half round.
        turned = shaped(y, self.output_shape, "measurements")[::-1, ::-1]
        if self.input_shape != self.output_shape:
            turned = np.pad(turned, self._margin)
        return np.ascontiguousarray(self._filtered(turned)[::-1, ::-1])

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        return self.solve_damped(shaped(r, self.output_shape, "residual"), rho)

    def solve_damped(self, r: Array, rho: Array | float, steps: int = 1000) -> Array:
        """`solve_gram` in at most this many `steps`. Each reading may have a ρ of its own."""
        scale = (self.diagonal + np.float32(np.mean(rho))) ** -0.5

        def whitened_gram(u: Array) -> Array:
            z = pixels(scale * u)
            return np.asarray(scale * cosines(self.forward(self.adjoint(z)) + np.float32(rho) * z))

        return pixels(scale * conjugate_gradients(whitened_gram, scale * cosines(r), 1e-5, steps))

    @cached_property
    def diagonal(self) -> Array:
        """D, for each cosine of the sensor."""
        return cosine_energies([self._kernel], self.output_shape)

    def _filtered(self, x: Array) -> Array:
        """One axis at a time, so that rows that are padded or cropped are never transformed."""
        (height, width), (rows, columns), workers = x.shape[:2], self._grid, _workers(x)
        spectrum = scipy.fft.fft(
            scipy.fft.rfft(x, columns, 1, workers=workers), rows, 0, workers=workers
        )
        spectrum *= self._transfer
        spectrum = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True, workers=workers)[:height]
        return np.asarray(scipy.fft.irfft(spectrum, columns, 1, workers=workers)[:, :width])


def middle(picture: Array, shape: Shape) -> Array:
    """The middle rows and columns of a picture, as many as `shape` has."""
    top, left = ((picture.shape[axis] - shape[axis]) // 2 for axis in (0, 1))
    return picture[top : top + shape[0], left : left + shape[1]]


def is_lit_to_its_edge(light: Array) -> bool:
    """Whether a point's light is not much fainter in its outermost pixels than over all."""
    return bool(max(light[[0, -1]].mean(), light[:, [0, -1]].mean()) > _LIT * abs(light.mean()))


def cosine_energies(kernels: Sequence[Array], sensor: Shape) -> Array:
    """The energy of each of a sensor's cosines after convolution, summed over the `kernels`."""
    grid = _grid(sensor[:2], kernels[0])
    power = sum(abs(scipy.fft.rfft2(it.astype(float), grid, (0, 1))) ** 2 for it in kernels)
    energy = scipy.fft.irfft2(power, grid, axes=(0, 1))
    for axis in (0, 1):
        energy = _along_axis(energy, sensor[axis], axis)
    return np.ascontiguousarray(np.maximum(energy, FAINTEST * energy.max()), np.float32)


def _grid(sides: Sequence[int], kernel: Array) -> list[int]:
    """A size for FFTs, on which whatever light wraps around the edges misses these `sides`."""
    return [
        scipy.fft.next_fast_len(max(side + extent // 2, extent), real=True)
        for side, extent in zip(sides, kernel.shape, strict=False)
    ]


def _along_axis(correlation: Array, side: int, axis: int) -> Array:
    """φᵀTφ for each DCT-II vector φ, where T is the Toeplitz matrix of a circular correlation.

    The cosine of angle θ meets itself at lag m in ((n − m)·cos θm − sin θm / sin θ) / n.
    """
    lags = np.arange(side)
    correlation = np.moveaxis(correlation, axis, -1)
    both_ways = correlation[..., lags] + correlation[..., -lags]
    both_ways[..., 0] /= 2
    energy = scipy.fft.rfft(both_ways * (1 - lags / side), 2 * side)[..., :side].real
    sines = scipy.fft.rfft(both_ways, 2 * side)[..., 1:side].imag
    energy[..., 1:] += sines / (side * np.sin(np.pi * lags[1:] / side))
    return np.asarray(np.moveaxis(energy, -1, axis))


def cosines(x: Array) -> Array:
    """The orthonormal DCT of a picture's rows and columns."""
    return np.asarray(scipy.fft.dctn(x, axes=(0, 1), norm="ortho", workers=_workers(x)))


def pixels(amounts: Array) -> Array:
    """The inverse of `cosines`."""
    return np.asarray(
        scipy.fft.idctn(amounts, axes=(0, 1), norm="ortho", workers=_workers(amounts))
    )


def _workers(x: Array) -> int:
    return thread_count() if x.size >= 2**17 else 1
