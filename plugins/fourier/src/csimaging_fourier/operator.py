"""The operator."""

import math
from typing import Any, Literal

import numpy as np
import scipy.fft

import csimaging as cs
from csimaging_fourier import fringes, masks

_LOW, _DENSER = 0.1, 1.6
"""A frequency is low below so many cycles a pixel. Chance seldom makes a mask so much denser."""


class Fourier(cs.Operator):
    """Some coefficients of the scene's unitary 2-D Fourier transform, as real and imaginary parts.

    y = fftshift(fft2(x, norm="ortho"))[mask], K×2, or K×channels×2. A `mask` has frequency zero at
    its centre. Without one, `pattern` picks frequencies for `ratio` real values per pixel.

    With `steps`, the readings are those of a single-pixel camera that shows each frequency as 3 or
    4 phase-shifted fringes between 0 and 1: K×steps, or K×channels×steps. See `fringes`.
    """

    def __init__(
        self,
        shape: cs.Shape | None = None,
        ratio: float = 0.1,
        seed: int = 0,
        mask: cs.Array | None = None,
        pattern: Literal["variable-density", "radial"] = "variable-density",
        steps: int | None = None,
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
        self._steps = _checked_steps(steps, self.mask)
        self.complex_axis = None if steps else -1
        self.output_shape = (len(places), *self.input_shape[2:], steps or 2)
        self._bins = np.fft.fftshift(np.arange(height * width).reshape(height, width))[self.mask]
        reading = np.full(height * width, -1)
        reading[places] = np.arange(len(places))
        self._twins = reading[masks.mirror(height, width)[places]]
        """For each reading, that of the opposite frequency, or −1."""

    def forward(self, x: cs.Array) -> cs.Array:
        spectrum = scipy.fft.fft2(_real(x, self.input_shape), axes=(0, 1), norm="ortho")
        parts = _split(spectrum.reshape(-1, *self.input_shape[2:])[self._bins])
        if not self._steps:
            return parts
        total = spectrum[0, 0].real[..., None]
        return np.asarray(
            (total + parts @ fringes.phases(self._steps).T) * (self.mask.size**0.5 / 2)
        )

    def adjoint(self, y: cs.Array) -> cs.Array:
        spectrum = np.zeros(self.input_shape, np.complex64)
        y = _real(y, self.output_shape)
        if self._steps:
            y = y * (self.mask.size**0.5 / 2)
            spectrum[0, 0] = y.sum(axis=(0, -1), dtype=np.float64)
            y = y @ fringes.phases(self._steps)
        spectrum.reshape(-1, *self.input_shape[2:])[self._bins] += _joined(y)
        return np.array(scipy.fft.ifft2(spectrum, axes=(0, 1), norm="ortho").real)

    def solve_gram(self, r: cs.Array, rho: float = 0.0) -> cs.Array:
        """AAᵀ halves a lone frequency, and keeps what a pair has in common, as conjugates."""
        if self._steps:
            return super().solve_gram(r, rho)
        values, paired = _joined(_real(r, self.output_shape)), self._twins >= 0
        z = values / (0.5 + rho)
        common = (values[paired] + values[self._twins[paired]].conj()) / 2
        z[paired] = common / (1 + rho) + ((values[paired] - common) / rho if rho else 0)
        return _split(z)

    def norm(self) -> float:
        if self._steps:
            return super().norm()
        return 1.0 if (self._twins >= 0).any() else 0.5**0.5

    def first_guess(self, y: cs.Array) -> cs.Array:
        """The zero-filled inverse transform."""
        if self._steps:
            plain, parts = self.simplified(y)
            return plain.first_guess(parts)
        return self.adjoint(self.solve_gram(y))

    def simplified(self, y: cs.Array) -> tuple[cs.Operator, cs.Array]:
        """Combine the phases of each fringe, and average opposite frequencies.

        Left in, each frequency would predict its held-out twin exactly.
        """
        if self._steps:
            plain = Fourier(self.input_shape, mask=self.mask)
            averaged, parts = plain.simplified(fringes.demodulated(y))
            return fringes.Scaled(averaged, (self._steps * self.mask.size / 8) ** 0.5), parts
        kept = self._twins <= np.arange(len(y))
        if kept.all():
            return self, y
        opposite = y[self._twins] * np.array([1, -1], y.dtype)
        opposite[self._twins < 0] = np.nan
        mean = (np.fmin(y, opposite) + np.fmax(y, opposite)) / 2  # or the one that is not NaN
        half = self.mask.copy()
        half[self.mask] = kept
        return Fourier(self.input_shape, mask=half), mean[kept]

    def reading_warnings(self, y: cs.Array) -> list[str]:
        """Notice a mask in the layout of `fft2`. Nearly every design favours low frequencies."""
        rows, columns = (np.abs(np.fft.fftfreq(side)) < _LOW for side in self.mask.shape)
        low = np.outer(rows, columns)
        centre, corners = self.mask[np.fft.fftshift(low)].mean(), self.mask[low].mean()
        if not self.mask[0, 0] or corners <= _DENSER * centre:
            return []
        return [
            "The Fourier mask is densest in its corners, so it seems to have frequency zero there, "
            "as fft2 has. Apply np.fft.fftshift to the mask, and to the spectrum that it samples."
        ]

    @classmethod
    def infer_options(cls, clues: cs.Clues) -> dict[str, Any]:
        """The ratio at which there are as many fringes as readings."""
        options = clues.options
        if not (clues.readings and options.get("steps") in (3, 4) and "shape" in options):
            return {}
        if "mask" in options:
            return {}
        listed = clues.sensor if clues.sensor[-1] == options["steps"] else clues.sensor[:1]
        count = math.prod(listed) / options["steps"]
        return {"ratio": min(2 * count / math.prod(options["shape"]), 1.0)}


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


def _checked_steps(steps: int | None, mask: cs.Array) -> int | None:
    if steps not in (None, 3, 4):
        raise cs.InputError(
            f"A fringe is shown in 3 or 4 phase steps, not {steps}. For real and imaginary parts, "
            "leave steps out."
        )
    if steps and not mask[len(mask) // 2, mask.shape[1] // 2]:
        raise cs.InputError(
            "Phase-shifted readings need frequency zero, which gives the brightness. It lies at "
            "the centre of the mask: apply np.fft.fftshift to one that has it in the corner."
        )
    return steps


def _real(values: cs.Array, shape: cs.Shape) -> cs.Array:
    if np.iscomplexobj(values):
        raise cs.InputError(
            "The operator fourier takes real scenes, and readings as "
            "np.stack([k.real, k.imag], axis=-1), not complex numbers."
        )
    if np.shape(values) != shape:
        raise cs.InputError(f"The operator fourier expected shape {shape}, not {np.shape(values)}.")
    return np.ascontiguousarray(values, np.float32)


def _joined(parts: cs.Array) -> cs.Array:
    return np.ascontiguousarray(parts, np.float32).view(np.complex64)[..., 0]


def _split(values: cs.Array) -> cs.Array:
    return np.stack([values.real, values.imag], axis=-1)
