"""Quality against a known scene, through `skimage.metrics`, a strip of a large scene at a time."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.core.arrays import Array, Scene, real_array
from csimaging.core.errors import InputError

_SSIM_WINDOW = 7


def psnr(truth: ArrayLike, image: ArrayLike, data_range: float | None = None) -> float:
    """Return the peak signal-to-noise ratio in dB: infinite if the two are equal.

    Args:
        truth: The true scene.
        image: The estimate, of the same shape.
        data_range: The peak. It may be left out if `truth` has an integer type, whose range it is.

    Example:
        >>> psnr([0, 0], [1, 1], data_range=100)
        40.0
    """
    truth, image, peak = _pair(truth, image, data_range)
    score, error = _skimage_metrics().peak_signal_noise_ratio, 0.0
    with np.errstate(divide="ignore"):
        for a, b in _strips(truth, image):
            error += a.size / truth.size * 10 ** (-score(a, b, data_range=peak) / 10)
        return float(-10 * np.log10(error))


def ssim(truth: ArrayLike, image: ArrayLike, data_range: float | None = None) -> float:
    """Return the structural similarity, as scikit-image's default, averaged over any further axes.

    It is 1 for equal pictures. The arguments are those of `psnr`.

    Example:
        >>> ssim(np.tri(8), np.tri(8), data_range=1)
        1.0
    """
    truth, image, peak = _pair(truth, image, data_range)
    if (shortest := min(truth.shape[:2])) < 3:
        raise InputError(f"SSIM needs at least 3 pixels a side, not {truth.shape}.")
    window = min(_SSIM_WINDOW, shortest - 1 + shortest % 2)
    score, total = _skimage_metrics().structural_similarity, 0.0
    for strips in _strips(truth, image, overlap=window - 1):
        a, b = (strip.reshape(*strip.shape[:2], -1) for strip in strips)
        # Only the windows that lie wholly inside count, and each lies in just one strip.
        share = (len(a) - window + 1) / (len(truth) - window + 1)
        total += share * score(a, b, win_size=window, data_range=peak, channel_axis=-1)
    return float(total)


def spectral_angle(truth: Array, image: Array) -> float | None:
    """The mean angle in degrees between a pixel's two spectra, over the pixels that are lit."""
    lengths = [np.linalg.norm(cube, axis=-1) for cube in (truth, image)]
    if not (lit := lengths[0] > 0).any():
        return None
    cosines = np.einsum("...k,...k", truth, image) / np.maximum(lengths[0] * lengths[1], 1e-30)
    return float(np.degrees(np.arccos(cosines[lit].clip(-1, 1))).mean())


def scene_psnr(truth: Array, image: Array, data_range: float, scene: Scene) -> float:
    """PSNR as the field reports it: that of a video or a cube is the mean over its slices."""
    if scene not in ("video", "spectral"):
        return psnr(truth, image, data_range)
    slices = range(truth.shape[-1])
    return float(np.mean([psnr(truth[..., k], image[..., k], data_range) for k in slices]))


def quality(
    truth: Array, image: Array, data_range: float, scene: Scene
) -> tuple[float, float | None]:
    """`scene_psnr` and SSIM, which is None if the scene is too small."""
    similarity = ssim(truth, image, data_range) if min(truth.shape[:2]) >= 3 else None
    return scene_psnr(truth, image, data_range, scene), similarity


@cache
def _skimage_metrics() -> Any:
    """`skimage.metrics`, without the half second that `scipy.stats` takes to import.

    The module of the PSNR takes `entropy` from there for another score. While it loads, it is
    given a function that imports the real one when called.
    """
    from skimage import metrics

    def entropy(*arguments: Any, **options: Any) -> Any:
        from scipy import stats

        return stats.entropy(*arguments, **options)

    metrics.structural_similarity  # noqa: B018 (loads all else that the two scores share)
    deferred: Any = SimpleNamespace(entropy=entropy)
    if sys.modules.setdefault("scipy.stats", deferred) is deferred:
        try:
            with suppress(ImportError):  # A release that takes more is imported in the usual way.
                metrics.peak_signal_noise_ratio  # noqa: B018
        finally:
            del sys.modules["scipy.stats"]
    return metrics


def _pair(
    truth: ArrayLike, image: ArrayLike, data_range: float | None
) -> tuple[Array, Array, float]:
    truth = np.asarray(truth)
    if data_range is None:
        if truth.dtype.kind not in "iu" or truth.itemsize > 2:
            raise InputError("The range of this truth is not known. Give data_range, such as 255.")
        data_range = 2 ** (8 * truth.itemsize) - 1
    if not data_range > 0:
        raise InputError(f"The data_range must be positive, not {data_range}.")
    truth, image = np.atleast_1d(truth, image)
    if truth.shape != image.shape:
        raise InputError(f"The truth is {truth.shape} but the image is {image.shape}.")
    return truth, image, float(data_range)


def _strips(truth: Array, image: Array, overlap: int = 0) -> Iterator[tuple[Array, Array]]:
    """Both in double precision, a few rows at a time, so that a large scene is never copied."""
    rows = max(2**16 * len(truth) // max(truth.size, 1), 4 * overlap, 1)
    for top in range(0, len(truth) - overlap, rows):
        strip = slice(top, top + rows + overlap)
        yield real_array(truth[strip], "truth", float), real_array(image[strip], "image", float)
