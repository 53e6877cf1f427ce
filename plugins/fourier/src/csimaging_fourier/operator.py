"""The operator."""

from typing import Literal

import numpy as np
import scipy.fft

import csimaging as cs
from csimaging_fourier import masks


class Fourier(cs.Operator):
    """Some coefficients of the scene's unitary 2-D Fourier transform, as real and imaginary parts.

    y = fftshift(fft2(x, norm="ortho"))[mask], K×2, or K×channels×2. A `mask` has frequency zero at
    its centre. Without one, `pattern` picks frequencies for `ratio` real readings per pixel.
    """

    def __init__(
        self,
        shape: cs.Shape | None = None,
        ratio: float = 0.1,
        seed: int = 0,
        mask: cs.Array | None = None,
        pattern: Literal["variable-density", "radial"] = "variable-density",
    ) -> None:
        self.input_shape = tuple(np.shape([] if mask is None else mask) if shape is None else shape)
        if len(self.input_shape) not in (2, 3) or min(self.input_shape) < 1:
            raise cs.InputError("The operator fourier needs a mask, or a shape such as 64x64.")
        height, width = self.input_shape[:2]
        if mask is None:
            mask = _designed(height, width, ratio, seed, pattern)
        self.mask = _checked(np.asarray(mask), (height, width))
        """The measured frequencies. Readings follow it row by row."""
        places = np.flatnonzero(self.mask)
        self.output_shape = (len(places), *self.input_shape[2:], 2)
        self._bins = np.fft.fftshift(np.arange(height * width).reshape(height, width))[self.mask]
        reading = np.full(height * width, -1)
        reading[places] = np.arange(len(places))
        self._twins = reading[masks.mirror(height, width)[places]]
        """For each reading, that of the opposite frequency, or −1."""

    def forward(self, x: cs.Array) -> cs.Array:
        spectrum = scipy.fft.fft2(_real(x, self.input_shape), axes=(0, 1), norm="ortho")
        return _split(spectrum.reshape(-1, *self.input_shape[2:])[self._bins])

    def adjoint(self, y: cs.Array) -> cs.Array:
        spectrum = np.zeros(self.input_shape, np.complex64)
        spectrum.reshape(-1, *self.input_shape[2:])[self._bins] = self._joined(y)
        return np.array(scipy.fft.ifft2(spectrum, axes=(0, 1), norm="ortho").real)

    def solve_gram(self, r: cs.Array, rho: float = 0.0) -> cs.Array:
        """AAᵀ halves a lone frequency, and keeps what a pair has in common, as conjugates."""
        values, paired = self._joined(r), self._twins >= 0
        z = values / (0.5 + rho)
        common = (values[paired] + values[self._twins[paired]].conj()) / 2
        z[paired] = common / (1 + rho) + ((values[paired] - common) / rho if rho else 0)
        return _split(z)

    def norm(self) -> float:
        return 1.0 if (self._twins >= 0).any() else 0.5**0.5

    def first_guess(self, y: cs.Array) -> cs.Array:
        """The zero-filled inverse transform."""
        return self.adjoint(self.solve_gram(y))

    def simplified(self, y: cs.Array) -> tuple[cs.Operator, cs.Array]:
        """Average opposite frequencies. Left in, each would predict its held-out twin exactly."""
        kept = self._twins <= np.arange(len(y))
        if kept.all():
            return self, y
        opposite = y[self._twins] * np.array([1, -1], y.dtype)
        opposite[self._twins < 0] = np.nan
        mean = (np.fmin(y, opposite) + np.fmax(y, opposite)) / 2  # or the one that is not NaN
        half = self.mask.copy()
        half[self.mask] = kept
        return Fourier(self.input_shape, mask=half), mean[kept]

    def _joined(self, y: cs.Array) -> cs.Array:
        return _real(y, self.output_shape).view(np.complex64)[..., 0]


def _designed(height: int, width: int, ratio: float, seed: int, pattern: str) -> cs.Array:
    if not 0 < ratio <= 1:
        raise cs.InputError(f"The ratio must lie in (0, 1], not {ratio}. For 10%, give 0.1.")
    if seed < 0:
        raise cs.InputError(f"The seed must be zero or more, not {seed}.")
    count = height * width if ratio == 1 else max(1, round(ratio * height * width / 2))
    if pattern == "radial":
        return masks.radial(height, width, count)
    return masks.variable_density(height, width, count, seed)


def _checked(mask: cs.Array, sides: cs.Shape) -> cs.Array:
    if mask.shape != sides:
        raise cs.InputError(f"The Fourier mask must be {sides}, as the scene is, not {mask.shape}.")
    if not mask.max() > 0 or not np.isin(mask, (0, mask.max())).all():
        raise cs.InputError(
            "A Fourier mask is zero where a frequency is left out, and one positive value where "
            "it is measured. Threshold this one."
        )
    return np.asarray(mask != 0)


def _real(values: cs.Array, shape: cs.Shape) -> cs.Array:
    if np.iscomplexobj(values):
        raise cs.InputError(
            "The operator fourier takes real scenes, and readings as "
            "np.stack([k.real, k.imag], axis=-1), not complex numbers."
        )
    if np.shape(values) != shape:
        raise cs.InputError(f"The operator fourier expected shape {shape}, not {np.shape(values)}.")
    return np.ascontiguousarray(values, np.float32)


def _split(values: cs.Array) -> cs.Array:
    return np.stack([values.real, values.imag], axis=-1)
