"""The contracts of a prior: what makes an estimate look like an image."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from csimaging.core.arrays import Array, Scene


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How a prior's sigma falls during a reconstruction.

    Sigma falls geometrically from `first` to `last`, and ρ follows from sigma and the noise (see
    `Level`). The fields are multiples of figures that the driver estimates, so one schedule serves
    every scale of data, sampling ratio and level of noise. Tune `first` and `last` on clean data,
    then `damping` on noisy data. Most priors leave the rest alone.

    Example:
        >>> import csimaging as cs
        >>> cs.Schedule(iterations=30, first=0.5).last
        0.8
    """

    iterations: int = 60
    """How many to plan, unless the user says. More are run while the error still falls fast."""
    usual_ratio: float = math.inf
    """The sampling ratio M/N that `iterations` is tuned for. A higher ratio gets fewer, by the
    factor √(usual_ratio/ratio), down to half. By default every ratio gets them all."""
    first: float = 1.1
    """The first sigma, as a multiple of the scene's standard deviation. Raise it if coarse
    structure is still missing at the end."""
    last: float = 0.8
    """The last sigma, as a multiple of the estimate's typical error in a pixel. Lower it if clean
    data gives too smooth a result."""
    floor: float = 0.0
    """A lower limit on the last sigma, as a multiple of the scene's standard deviation. Set it if
    the prior stops working at a small sigma."""
    damping: float = 1.3
    """How loosely noisy data is fitted: ρ is about damping·noise·√(M/N)/sigma times the mean of
    AAᵀ's diagonal, with the noise in the scene's units. Raise it if noise stays in the result."""
    caution: float = 0.0
    """The least noise that ρ allows for, as a share of the estimate's error. Set it if the prior
    does better with a loose fit even on clean data."""
    slack: float = 0.0
    """A lower limit on ρ, as a multiple of the mean of AAᵀ's diagonal. Set it if the iteration
    overshoots with this prior."""
    misfit: float = math.inf
    """An error above this multiple of the scene's standard deviation is not taken for noise. Any
    finite value also declares that the prior describes its scenes exactly, as for sparse signals,
    so that tuning makes no allowance for fine detail that it misses."""
    refines: bool = False
    """Set it for a costly prior. The default prior then reconstructs the scene first, and this
    schedule starts from that result."""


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
    """Whether the caller may overwrite the result of `denoise`. Subclasses do not inherit this."""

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
        """Return `x` with its coefficients shrunk by the `garrote`, at a threshold of 2·sigma."""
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
