"""The paper's image prior: the DCT of overlapping patches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from csimaging.core.arrays import Array, Scene, Shape, real_array
from csimaging.core.errors import InputError
from csimaging.core.prior import Transform
from csimaging.core.simd import aligned_zeros, whole_vectors
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import dct_basis, from_planes, to_planes
from csimaging.transforms._patch_dct_kernel import threshold_patches

_THRESHOLD = 2.7
"""The hard threshold, in standard deviations of the noise."""


class PatchDct(Transform):
    """The 2-D DCT of every `size`×`size` patch on a grid of the given `stride`.

    The image is mirrored at its edges, and colours are decorrelated first. `shrink` and `denoise`
    run in one compiled pass; only `analyze` ever holds all the coefficients.
    """

    def __init__(self, size: int = 8, stride: int = 1) -> None:
        if not 2 <= size <= 32:
            raise InputError(f"The patch size must lie in 2..32, not {size}.")
        if not 1 <= stride <= size:
            raise InputError(f"The stride must lie in 1..{size}, the patch size, not {stride}.")
        self._size, self._stride = size, stride
        self._shape: Shape | None = None

    def analyze(self, x: Array) -> Array:
        """Planes × patch rows × patch columns × size × size."""
        x = real_array(x, "image")
        self._shape = x.shape
        size, stride, basis = self._size, self._stride, dct_basis(self._size)
        padded = np.pad(to_planes(x), [(0, 0), *2 * [(size - stride, size - 1)]], "symmetric")
        columns = sliding_window_view(padded, size, axis=1)[:, ::stride] @ basis.T
        return np.asarray(sliding_window_view(columns, size, axis=2)[:, :, ::stride] @ basis.T)

    def synthesize(self, coefficients: Array) -> Array:
        """Average the patches into an image of the shape last analysed."""
        if self._shape is None:
            raise InputError("Call analyze first: coefficients alone do not fix the image's shape.")
        basis = dct_basis(self._size)
        height, width = self._shape[:2] if len(self._shape) > 1 else (1, *self._shape)
        columns = self._overlap(np.moveaxis(coefficients @ basis, 2, 0), width)
        planes = self._overlap(np.moveaxis(columns @ basis, 2, 0), height)
        return from_planes(planes.transpose(2, 0, 1), len(self._shape))

    def shrink(self, x: Array, threshold: float) -> Array:
        return self._fused(x, threshold, soft=True)

    def denoise(self, x: Array, sigma: float) -> Array:
        return self._fused(x, _THRESHOLD * sigma, soft=False)

    def begin(self, scene: Scene) -> "PatchDct":
        return PatchDct(self._size, self._stride)

    def _overlap(self, pieces: Array, side: int) -> Array:
        """Average pieces, counted on the first axis and laid out on the last, onto one line."""
        size, stride = self._size, self._stride
        end = len(pieces) * stride
        sums, counts = (
            np.zeros((end + size, *pieces.shape[1:-1]), np.float32),
            np.zeros(end + size, np.float32),
        )
        for tap in range(size):
            sums[tap : tap + end : stride] += pieces[..., tap]
            counts[tap : tap + end : stride] += 1
        inside = slice(size - stride, size - stride + side)
        return np.asarray((sums[inside].T / counts[inside]).T)

    def _fused(self, x: Array, threshold: float, soft: bool) -> Array:
        x = real_array(x, "image")
        if threshold <= 1e-30:
            return x.copy()
        planes = to_planes(x)
        size, (height, width) = self._size, planes.shape[1:]
        margin, rounded = whole_vectors(size - 1), whole_vectors(width)
        padded = aligned_zeros((height + 2 * size - 2, rounded + 2 * margin))
        on_row = (np.arange(len(padded)) + 1) % self._stride == 0
        starts = np.arange(padded.shape[1]) - margin + size
        on_column = (starts % self._stride == 0).astype(np.float32)
        out = np.empty((len(planes), height, rounded), np.float32)
        for plane, result in zip(planes, out, strict=True):
            _mirror(plane, 1 / threshold, padded, size - 1, margin)
            arguments = padded, dct_basis(size), (0,) * size, on_row, on_column, soft, result
            in_strips(threshold_patches, height, *arguments, least=max(4 * size, 8192 // width))
        out *= threshold
        return from_planes(out[..., :width], x.ndim)


def _mirror(plane: Array, gain: float, padded: Array, top: int, left: int) -> None:
    """Write `plane` times `gain` into `padded` at (top, left), and reflect it into the margins."""
    height, width = plane.shape
    np.multiply(plane, gain, out=padded[top : top + height, left : left + width])
    for view, first, side in ((padded.T, left, width), (padded, top, height)):
        outside = np.r_[-first:0, side : len(view) - first]
        folded = outside % (2 * side)
        view[first + outside] = view[first + np.minimum(folded, 2 * side - 1 - folded)]
