"""Sparsity under a wavelet transform."""

import math
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np
import pywt
from scipy import fft

from csimaging.core.arrays import Array, Scene, Shape, real_array
from csimaging.core.errors import InputError
from csimaging.core.options import suggestion
from csimaging.core.prior import EXACTLY_SPARSE, Schedule, Transform, garrote
from csimaging.transforms._channels import cube_shape, from_planes, to_planes

_DEFAULT_LEVELS = 4

_COARSER = 0.85
"""Each coarser level of a picture holds more, so its threshold is this share of the one before."""

_SHIFT_STEPS = np.array([0.7548776662, 0.5698402910])
"""Multiples of these cover a square evenly. They are 1/p and 1/p², where p³ = p + 1."""


class Wavelet(Transform):
    """Any discrete wavelet of PyWavelets, by `name`, over a number of `levels`.

    Sides are mirrored out to a multiple of 2^levels, and colours are decorrelated first.

    Args:
        name: The wavelet, as PyWavelets calls it.
        levels: How often the scene is halved. The default is up to four times.
        invariant: Whether to use the undecimated transform, which is slower and a little better.

    Example:
        >>> import csimaging as cs
        >>> prior = cs.transform("wavelet", name="db4", invariant=True)
    """

    takes_colour_video = True

    def __init__(
        self, name: str = "sym8", levels: int | None = None, invariant: bool = False
    ) -> None:
        if name not in (names := pywt.wavelist(kind="discrete")):
            raise InputError(f"There is no wavelet {name!r}. {suggestion(name, names)}")
        if levels is not None and not 1 <= levels <= 12:
            raise InputError(f"The wavelet levels must lie in 1..12, not {levels}.")
        self._name, self._levels, self._invariant = name, levels, invariant
        self._layout: tuple[Shape, list[Any]] | None = None
        self._turn: int | None = None

    def analyze(self, x: Array) -> Array:
        """All coefficients in one flat array, the coarse approximation first."""
        x = _floats(x)
        planes, axes, levels = self._padded(x), _axes(x.shape), self._levels_for(x.shape)
        if self._invariant:
            bands = pywt.swtn(planes, self._name, levels, axes=axes, trim_approx=True)
        else:
            bands = self._decimated(planes, axes, levels)
        flat, *layout = pywt.ravel_coeffs(bands, axes)
        self._layout = x.shape, layout
        return np.asarray(flat)

    def synthesize(self, coefficients: Array) -> Array:
        """The image, of the shape last analysed."""
        if self._layout is None:
            raise InputError("Call analyze first: coefficients alone do not fix the image's shape.")
        shape, layout = self._layout
        bands = pywt.unravel_coeffs(coefficients, *layout)
        if self._invariant:
            return _cropped(pywt.iswtn(bands, self._name, _axes(shape)), shape)
        return _cropped(pywt.waverecn(bands, self._name, "periodization", _axes(shape)), shape)

    def denoise(self, x: Array, sigma: float) -> Array:
        """Shrink the details, and leave the approximation alone."""
        x = _floats(x)
        planes, axes = self._padded(x), _axes(x.shape)
        fall = _COARSER if x.ndim > 1 else 1
        thresholds = [2 * sigma * fall**level for level in range(self._levels_for(x.shape))]
        if self._is_undecimated:
            return x - _cropped(_undecimated_noise(planes, axes, self._name, thresholds), x.shape)
        shift = np.zeros(len(axes), int)
        if self._turn is not None and x.ndim > 1:
            self._turn += 1
            shift += (self._turn * _SHIFT_STEPS % 1 * 2 ** len(thresholds)).astype(int)
        coarse, *details = self._decimated(np.roll(planes, shift, axes), axes, len(thresholds))
        removed = [
            {key: band - garrote(band, threshold) for key, band in level.items()}
            for level, threshold in zip(details, reversed(thresholds), strict=True)
        ]
        noise = pywt.waverecn([0 * coarse, *removed], self._name, "periodization", axes)
        return x - _cropped(np.roll(noise, -shift, axes), x.shape)

    def schedule(self, scene: Scene) -> Schedule:
        if scene == "signal":
            return EXACTLY_SPARSE
        if self._is_undecimated:
            return Schedule(first=1.4, last=0.5)
        # Each shift leaves other errors, which the slack keeps the solver from feeding back.
        return Schedule(first=1.4, last=0.35, slack=0.45)

    def begin(self, scene: Scene) -> "Wavelet":
        """Within a run, `denoise` shifts a picture by another amount at each call.

        The iteration averages over the shifts, which removes the blocks of a single one.
        """
        run = Wavelet(self._name, self._levels, self._invariant)
        run._turn = 0
        return run

    @property
    def _is_undecimated(self) -> bool:
        """Whether `denoise` is undecimated. A decimated non-orthogonal one can magnify errors."""
        return self._invariant or not pywt.Wavelet(self._name).orthogonal

    def _levels_for(self, shape: Shape) -> int:
        return self._levels or min(_DEFAULT_LEVELS, max(1, min(shape[:2]).bit_length() - 3))

    def _padded(self, x: Array) -> Array:
        planes, multiple, axes = to_planes(x), 2 ** self._levels_for(x.shape), _axes(x.shape)
        padding = [(0, -side % multiple * (axis in axes)) for axis, side in enumerate(planes.shape)]
        return np.pad(planes, padding, "symmetric")

    def _decimated(self, coarse: Array, axes: tuple[int, ...], levels: int) -> list[Any]:
        """As `pywt.wavedecn`, which would warn of many levels in a small picture."""
        details: list[dict[str, Array]] = []
        for _ in range(levels):
            details.insert(0, pywt.dwtn(coarse, self._name, "periodization", axes))
            coarse = details[0].pop("a" * len(axes))
        return [coarse, *details]


def _undecimated_noise(
    planes: Array, axes: tuple[int, ...], name: str, thresholds: list[float]
) -> Array:
    """What shrinking takes out of every band of the undecimated transform, the finest first.

    Each band is a convolution, which the FFT does in the same time for a wavelet of any length.
    """
    spectrum = fft.rfftn(planes, axes=axes)
    removed, sides = np.zeros_like(spectrum), tuple(planes.shape[axis] for axis in axes)
    for level, threshold in enumerate(thresholds):
        # Every choice of a filter for each axis, but for low-pass in all of them.
        _, *bands = product(*(_responses(name, side, level) for side in sides))
        for band in bands:
            gain = math.prod(math.sqrt(np.mean(np.abs(it) ** 2)) for it in band)
            response = reduce(np.multiply.outer, (*band[:-1], band[-1][: spectrum.shape[-1]]))
            values = fft.irfftn(spectrum * response, sides, axes)
            values -= garrote(values, threshold * gain)
            removed += fft.rfftn(values, axes=axes) * response.conj()
    return np.asarray(fft.irfftn(removed, sides, axes))


@cache
def _responses(name: str, side: int, level: int) -> Array:
    """The frequency responses of a level's low-pass and high-pass filters, with those before.

    Their squares are scaled to sum to one, as an orthogonal wavelet's do, so no error can grow.
    """
    taps = np.array(pywt.Wavelet(name).filter_bank[:2])
    phases = np.outer(np.arange(taps.shape[1]), np.arange(side)) * 2**level / side
    pair = taps @ np.exp(-2j * np.pi * phases)
    pair /= np.linalg.norm(pair, axis=0)
    return np.asarray(pair * (_responses(name, side, level - 1)[0] if level else 1), np.complex64)


def _floats(x: Array) -> Array:
    return real_array(x, "image", np.float64 if np.asarray(x).dtype == np.float64 else np.float32)


def _cropped(planes: Array, shape: Shape) -> Array:
    height, width, _ = cube_shape(shape)
    return from_planes(planes[:, :height, :width], len(shape))


def _axes(shape: Shape) -> tuple[int, ...]:
    """The axes of `to_planes` that the wavelet runs along."""
    return (2,) if len(shape) == 1 else (1, 2)
