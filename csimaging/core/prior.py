"""The contracts of a prior: what makes an estimate look like an image."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from csimaging.core.arrays import Array, Scene


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How a prior's sigma falls during a reconstruction.

    Both ends are relative to figures that the driver takes from the measurements, so one schedule
    serves every scale of data, sampling ratio and level of noise.

    Example:
        >>> import csimaging as cs
        >>> cs.Schedule(iterations=30, first=0.5).last
        0.8
    """

    iterations: int = 60
    usual_ratio: float = math.inf
    """The measurements for each unknown that `iterations` is meant for. More need fewer."""
    first: float = 1.1
    """The first sigma, over the scene's standard deviation."""
    last: float = 0.8
    """The last sigma, over the typical error in a pixel of the estimate."""
    floor: float = 0.0
    """The least that sigma falls to, over the scene's standard deviation."""
    damping: float = 1.3
    """The product of sigma and ρ that suits noisy data, over the noise in a pixel of Aᵀy."""
    caution: float = 0.0
    """The share of the estimate's error that is taken for noise even when none shows."""
    slack: float = 0.0
    """The least ρ, over the mean of AAᵀ's diagonal. It damps a solver that would overshoot."""
    misfit: float = math.inf
    """An error beyond this, over the standard deviation, is blamed on the prior, not on noise."""
    refines: bool = False
    """Whether the prior is costly, and so starts from the result of the default prior."""


EXACTLY_SPARSE = Schedule(iterations=300, first=2.0, last=0.01, damping=2.0, misfit=0.7)
"""For signals that can be recovered to rounding error."""


class Denoiser(ABC):
    """A prior with no coefficients. Define `denoise`.

    Example:
        >>> from scipy import ndimage
        >>> import csimaging as cs
        >>> class Blur(cs.Denoiser):
        ...     def denoise(self, x, sigma):
        ...         return ndimage.gaussian_filter(x, min(sigma / 20, 2))
        >>> Blur().schedule("grey").iterations
        60
    """

    takes_colour_video: bool = False
    """Whether it takes H×W×3×T arrays. If not, it is given each colour's H×W×T in turn."""

    returns_new_arrays = False
    """Whether this very class's `denoise` keeps no hold on its result, so that it may change."""

    @abstractmethod
    def denoise(self, x: Array, sigma: float) -> Array:
        """Return `x` less noise of about the standard deviation `sigma`, in the units of `x`."""

    def schedule(self, scene: Scene) -> Schedule:
        """Return the schedule that suits this prior on this kind of scene."""
        return Schedule()

    def begin(self, scene: Scene) -> "Denoiser":
        """Return the prior for one reconstruction.

        A prior that keeps state between iterations returns a fresh object here, so that the
        original can be reused and shared between threads.
        """
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


class Transform(Denoiser):
    """A prior under which scenes have few large coefficients.

    Define `analyze` and `synthesize`. Override `shrink` and `denoise` to fuse their three steps.

    Example:
        >>> from scipy import fft
        >>> import csimaging as cs
        >>> class Dct(cs.Transform):
        ...     def analyze(self, x):
        ...         return fft.dctn(x, norm="ortho")
        ...
        ...     def synthesize(self, coefficients):
        ...         return fft.idctn(coefficients, norm="ortho")
        >>> Dct().shrink([3.0, 3.0, 3.0, 3.0], 2)
        array([2., 2., 2., 2.])
    """

    @abstractmethod
    def analyze(self, x: Array) -> Array:
        """Return the coefficients of `x`, as one array."""

    @abstractmethod
    def synthesize(self, coefficients: Array) -> Array:
        """Return the signal with these coefficients: the inverse of `analyze`."""

    def patch_means(self, coefficients: Array) -> Array | None:
        """Return where `coefficients` hold the means of patches, as booleans, or None if nowhere.

        The paper's threshold rule spares those, as shrinking them would darken the picture.
        """
        return None

    def shrink(self, x: Array, threshold: float) -> Array:
        """Return `x` with every coefficient moved towards zero by `threshold`."""
        return self.synthesize(soft_threshold(self.analyze(x), threshold))

    def denoise(self, x: Array, sigma: float) -> Array:
        return self.synthesize(garrote(self.analyze(x), 2 * sigma))


def soft_threshold(values: Array, threshold: float) -> Array:
    """w · max(1 − λ/|w|, 0)."""
    shrunk: Array = values - np.clip(values, -threshold, threshold)
    return shrunk


def garrote(values: Array, threshold: float) -> Array:
    """w · max(1 − λ²/w², 0): continuous like the soft threshold, but large values stay."""
    if not threshold:
        return values.copy()
    # In place, as fresh memory costs more than the arithmetic.
    share = np.asarray(np.abs(values) / threshold)
    np.reciprocal(np.maximum(share, 1, out=share), out=share)
    np.subtract(1, np.square(share, out=share), out=share)
    share *= values
    return share
