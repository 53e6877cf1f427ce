"""The paper's image prior: the DCT of overlapping patches."""

from functools import lru_cache
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Scene, Shape, real_array
from csimaging.core.errors import InputError
from csimaging.core.prior import Schedule, Transform
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import cube_shape, dct_basis, from_planes, to_planes
from csimaging.transforms.patch_dct.kernel import LARGEST, Taps, threshold_patches

_THRESHOLD = 2.7
"""The hard threshold, in standard deviations of the noise."""

_BAND_VALUES = 2**21
"""A large scene is taken apart into planes in bands of about this size, to save memory."""

_Settings = tuple[float, bool, Taps, Taps, int, int]
"""The arguments of `threshold_patches` that lie between its input and its output."""


class PatchDct(Transform):
    """The 2-D DCT of every `size`×`size` patch on a grid of the given `stride`.

    The image is mirrored at its edges, and colours are decorrelated first. `shrink` and `denoise`
    run in one compiled pass; only `analyze` ever holds all the coefficients.

    Args:
        size: The side of a patch, from 2 to 32 pixels.
        stride: The distance between patches. A larger one is quicker and leaves blocks.

    Example:
        clean = cs.transform("patch-dct").denoise(noisy, sigma=10)
    """

    takes_colour_video = True

    def __init__(self, size: int = 8, stride: int = 1) -> None:
        if not 2 <= size <= LARGEST:
            raise InputError(f"The patch size must lie in 2..{LARGEST}, not {size}.")
        if not 1 <= stride <= size:
            raise InputError(f"The stride must lie in 1..{size}, the patch size, not {stride}.")
        self._size, self._stride = size, stride
        self._shape: Shape | None = None
        self._column_step, self._phase = stride, 0

    def analyze(self, x: Array) -> Array:
        """Planes × patch rows × patch columns × size × size."""
        x = real_array(x, "image")
        self._shape = x.shape
        planes, size = to_planes(x), self._size
        down, across = (_line_transforms(side, size, self._stride)[0] for side in planes.shape[1:])
        spectra = np.stack([across @ (down @ plane).T for plane in planes])
        shape = len(planes), across.shape[0] // size, size, -1, size
        return np.asarray(spectra.reshape(shape).transpose(0, 3, 1, 4, 2))

    def synthesize(self, coefficients: Array) -> Array:
        """Average the patches into an image of the shape last analysed."""
        if self._shape is None:
            raise InputError("Call analyze first: coefficients alone do not fix the image's shape.")
        sides = cube_shape(self._shape)[:2]
        down, across = (_line_transforms(side, self._size, self._stride)[1] for side in sides)
        spectra = coefficients.transpose(0, 2, 4, 1, 3).reshape(-1, across.shape[1], down.shape[1])
        return from_planes(np.stack([down @ (across @ it).T for it in spectra]), len(self._shape))

    def patch_means(self, coefficients: Array) -> Array:
        """Which coefficients hold the mean of a patch."""
        first = np.zeros((self._size, self._size), bool)
        first[0, 0] = True
        return np.broadcast_to(first, coefficients.shape)

    def shrink(self, x: Array, threshold: float) -> Array:
        return self._fused(x, threshold, True, 0, self._stride)

    def denoise(self, x: Array, sigma: float) -> Array:
        if self._stride == 1:
            self._phase = (self._phase + 1) % self._column_step
        return self._fused(x, _THRESHOLD * sigma, False, self._phase, self._column_step)

    def schedule(self, scene: Scene) -> Schedule:
        return Schedule(iterations=56, first=0.85) if scene in ("grey", "colour") else Schedule()

    def begin(self, scene: Scene) -> "PatchDct":
        """Within a run, `denoise` takes every third column of patches in turn.

        The iteration averages over the turns, so that costs almost no quality.
        """
        run = PatchDct(self._size, self._stride)
        if self._stride == 1:
            run._column_step = max(1, 3 * self._size // 8)
        return run

    def _fused(self, x: Array, threshold: float, soft: bool, phase: int, step: int) -> Array:
        x = real_array(x, "image")
        if threshold <= 1e-30:
            return x.copy()
        size, stride = self._size, self._stride
        settings = float(threshold), soft, (0,) * size, (0,) * step, phase, stride
        band = max(_BAND_VALUES * len(x) // x.size, 16 * size)
        if x.ndim < 3 or len(x) <= 2 * band:
            planes = to_planes(x)
            return from_planes(_thresholded(planes, 0, planes.shape[1], settings), x.ndim)
        out = np.empty_like(x)
        for top in range(0, len(x), band):
            above, bottom = max(top - size, 0) // stride * stride, min(top + band, len(x))
            planes = to_planes(x[above : bottom + size])
            rows = top - above, bottom - above
            out[top:bottom] = from_planes(_thresholded(planes, *rows, settings), x.ndim)
        return out


@lru_cache(16)
def _line_transforms(side: int, size: int, stride: int) -> tuple[Any, Any]:
    """Sparse matrices from a line to the DCT of each of its pieces, and back to their average."""
    from scipy import sparse

    places = np.add.outer(np.arange(stride - size, side, stride), np.arange(size)).ravel()
    pixels = np.pad(np.arange(side), size, "symmetric")[places + size]
    pieces = sparse.eye_array(side, dtype=np.float32, format="csr")[pixels]
    dct = sparse.block_diag([dct_basis(size)] * (len(places) // size), "csr")
    inside = pieces.multiply((places == pixels)[:, None])
    average = inside.multiply(1 / inside.sum(axis=0)).T
    return sparse.csr_array(dct @ pieces), sparse.csr_array(average @ dct.T, dtype=np.float32)


def _thresholded(planes: Array, top: int, bottom: int, settings: _Settings) -> Array:
    """Rows `top` to `bottom` of every plane, which the threads share out as one run of rows."""
    out, height = np.empty_like(planes), bottom - top

    def strip(start: int, stop: int) -> None:
        for k in range(start // height, (stop - 1) // height + 1):
            first, last = max(start - k * height, 0), min(stop - k * height, height)
            threshold_patches(planes[k], *settings, out[k], top + first, top + last)

    in_strips(strip, len(planes) * height, least=max(64, 2**16 // planes.shape[2]))
    return out[:, top:bottom]
