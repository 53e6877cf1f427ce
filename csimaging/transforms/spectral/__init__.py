"""The default prior for spectral cubes: a few spectra, whose pictures share their edges.

1. The cube is cut into 8×8 patches. Each keeps its mean spectrum, less its faintest parts.
2. The detail is written as a mixture of the cube's principal spectra. That gives a few pictures,
   the *components*, in place of many bands. Each goes through the DCT.
3. A coefficient is shrunk by the energy that all the components have at its frequency and next to
   it. So detail survives where the bands share it, and later components are held to be fainter
   than earlier ones.
"""

import math
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, Scene, real_array
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.simd import LANES, aligned_zeros, whole_vectors
from csimaging.core.threads import in_strips
from csimaging.transforms._channels import cube_shape, dct_basis
from csimaging.transforms.spectral.kernel import SIZE, shrink_patches

_SCHEDULE = Schedule(
    iterations=250,
    usual_ratio=0.045,
    first=5,
    last=0.6,
    floor=0.06,
    damping=7,
    caution=0.1,
    slack=0.022,
)
"""One reading covers every band, so the colours take many iterations to settle. A dark background
makes the error look tiny, and without the floor sigma would fall before they had."""
_FEWEST = 4
"""This many components are never dropped, however faint they are."""
_FAINTEST_DETAIL, _FAINTEST_MEAN = 0.15, 0.004
"""The mean squares, over sigma², below which a later component loses its detail, and its means.
A mean covers many pixels, so it stands out from the noise sooner."""
_DECAY = 2.5
"""The kth component is expected to hold at least k to the power −_DECAY of the detail."""
_SMOOTHNESS = 0.01
"""The weight of smooth spectra, against the cube's own, in the choice of principal spectra."""
_SAMPLES = 2**12
"""About this many pixels choose the principal spectra."""


class _Basis(NamedTuple):
    """A cube's principal spectra, as orthonormal rows, and the mean square of each component."""

    spectra: Array
    energies: Array


class Spectral(Denoiser):
    """Joint shrinkage of the DCT of patches, in the cube's own principal spectra.

    It has no options. It suits any H×W×bands scene whose bands show the same objects, and takes
    a grey picture as a cube of one band.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> cube = np.ones((32, 32, 1)) * np.linspace(1, 2, 8)
        >>> camera = cs.operator("cassi", shape=cube.shape, step=2)
        >>> cs.reconstruct(camera @ cube, camera, transform="spectral").image.shape
        (32, 32, 8)
    """

    yields_its_name = True
    returns_new_arrays = True

    def __init__(self) -> None:
        self._turn: int | None = None
        self._basis: _Basis | None = None

    def denoise(self, x: Array, sigma: float) -> Array:
        x = real_array(x, "image")
        if sigma <= 1e-30:
            return x.copy()
        cube = x.reshape(cube_shape(x.shape))
        if self._turn is None:
            basis = _principal_spectra(cube)
            total = sum(_shrunk(cube, basis, sigma, turn) for turn in range(SIZE))
            return np.reshape(total / np.float32(SIZE), x.shape)
        if self._basis is None or self._turn % SIZE == 0:
            self._basis = _principal_spectra(cube)
        self._turn += 1
        return _shrunk(cube, self._basis, sigma, self._turn - 1).reshape(x.shape)

    def schedule(self, scene: Scene) -> Schedule:
        return _SCHEDULE

    def begin(self, scene: Scene) -> "Spectral":
        """Within a run, `denoise` takes one grid of patches, which moves from call to call.

        The iteration averages over the grids, so that costs no quality.
        """
        run = Spectral()
        run._turn = 0
        return run


def _principal_spectra(cube: Array) -> _Basis:
    """The principal components of a sample of the pixels' spectra, with the strongest first.

    An estimate's faintest components are mostly its own errors. Smooth variations of its typical
    spectrum are mixed in to take their place.
    """
    bands = cube.shape[2]
    spectra = cube.reshape(-1, bands)
    sample = spectra[:: len(spectra) // _SAMPLES | 1].astype(np.float64)
    moments = np.nan_to_num(sample.T @ sample / len(sample), posinf=0, neginf=0)
    weights = np.arange(1, bands + 1)[:, None] ** -1.5
    smooth = dct_basis(bands) * weights * np.sqrt(np.diag(moments))
    energies, vectors = np.linalg.eigh(moments + _SMOOTHNESS * bands * smooth.T @ smooth)
    return _Basis(vectors.T[::-1], energies[::-1].clip(1e-200))


def _shrunk(cube: Array, basis: _Basis, sigma: float, turn: int) -> Array:
    """Shrink the patches of one grid. Successive turns go through all 64 grids, in long strides."""
    spectra, energies = basis.spectra, basis.energies / float(sigma) ** 2
    # Means fade gradually. A hard threshold would make the solver oscillate.
    gains = np.maximum(1 - _FAINTEST_MEAN / energies, 0)
    gains[:_FEWEST] = 1
    detailed = spectra[: max(_FEWEST, np.count_nonzero(energies > _FAINTEST_DETAIL))]
    # A component that is plainly stronger than usual, as a separate dye is, gets its own share.
    usual = np.arange(1, len(detailed) + 1) ** -_DECAY
    shares = np.maximum(usual, energies[: len(usual)] / energies[0]).astype(np.float32)

    corner = -(3 * turn % SIZE), -((5 * turn + turn // SIZE) % SIZE)
    count = math.prod(-((at - side) // SIZE) for at, side in zip(corner, cube.shape, strict=False))
    matrices = map(_padded, (detailed.T / sigma, detailed * sigma, spectra.T * gains @ spectra))
    out = np.empty_like(cube)
    arguments = cube, corner, *matrices, shares, dct_basis(SIZE), out
    in_strips(shrink_patches, -(-count // LANES), *arguments, least=16)
    return out


def _padded(matrix: Array) -> Array:
    """`matrix` with its rows filled out to whole vectors."""
    padded = aligned_zeros((len(matrix), whole_vectors(matrix.shape[1])))
    padded[:, : matrix.shape[1]] = matrix
    return padded
