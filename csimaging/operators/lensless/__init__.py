"""The lensless camera.

y = crop(psf ∗ x)

Under a Bayer mosaic, each pixel of the sensor reads one colour of y.
"""

import copy
from itertools import cycle
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Shape, shaped
from csimaging.core.clues import Clues
from csimaging.core.convolution import Convolution, is_lit_to_its_edge
from csimaging.core.errors import InputError
from csimaging.core.operator import PROBED, Operator
from csimaging.core.stream import Stream
from csimaging.operators._shared.bayer import Bayer, filters_of
from csimaging.operators.lensless.binning import (
    binned,
    binned_kernel,
    mosaic_kernel,
    summed,
    unbinned,
)
from csimaging.operators.lensless.dark_levels import capture_dark_level, psf_dark_level
from csimaging.operators.lensless.files import (
    binning_for,
    checked_psf,
    checked_sides,
    psf_for,
    without_mosaic,
)

_CUT_OFF = (
    "The PSF is cut off at the sensor's edge, and the capture holds light that it does not "
    "explain. Unless that is a dark level, the picture will be poor. Give a wider PSF, joined from "
    "captures of the point in several places, or put a smaller aperture on the mask."
)
_MOST_SPOTS = 64
_COLOUR_GAINS = np.sqrt([0.25, 0.5, 0.25], dtype=np.float32)
"""The root of each colour's share of a mosaic. It gives a bin the noise of one reading."""


class Lensless(Operator):
    """A sensor behind a diffuser or a mask, which records the scene convolved with a pattern.

    That pattern is the point spread function (PSF). Light that falls beside the sensor is lost,
    and the scene is never negative.

    Args:
        psf: What the sensor records of a point in the middle of the scene: H×W, or H×W×3 with one
            for each colour. Its centre is pixel (H//2, W//2). It is used as it is, so it must be
            free of a dark level. Without one, a pattern of spots is drawn from `seed`.
        shape: The scene's shape, H×W or H×W×3. The default is the PSF's, divided by `binning`.
        binning: Each pixel of the scene covers this many rows and columns of the sensor.
        seed: Chooses the pattern that is drawn when there is no `psf`.
        bayer: The mosaic of a colour sensor whose raw H×W values are the readings.

    Example:
        camera = cs.operator("lensless", psf=psf, binning=4)
        image = cs.reconstruct(capture, camera).image
    """

    default_bounds = (0.0, None)
    solves_iteratively = yields_its_name = True

    def __init__(
        self,
        psf: Array | None = None,
        shape: Shape | None = None,
        binning: int = 1,
        seed: int = 0,
        bayer: Bayer | None = None,
    ) -> None:
        if binning < 1:
            raise InputError(f"The binning must be 1 or more, not {binning}.")
        if bayer and binning > 1 and binning % 2:
            raise InputError(f"A bin holds whole 2×2 cells of a mosaic, so {binning} must be even.")
        shape = None if shape is None else checked_sides(shape, "scene")
        if psf is not None:
            psf = checked_psf(psf, binning)
        elif shape is not None:
            psf = _spots(shape[0] * binning, shape[1] * binning, seed)
        else:
            raise InputError("The lensless camera needs its point spread function. Give --psf.")
        whole_bins = psf.shape[0] // binning, psf.shape[1] // binning
        shape = shape or (*whole_bins, *psf.shape[2:])
        shape = (*shape[:2], 3) if bayer else shape
        if psf.ndim > len(shape):
            raise InputError("The PSF is in colour, but the scene is grey. Give a grey PSF.")
        sensor = psf.shape if shape[:2] == whole_bins else [binning * side for side in shape]
        self.input_shape, self.output_shape = shape, (*sensor[:2], *(() if bayer else shape[2:]))
        self._binning, self._bayer = binning, bayer
        self._set_psf(psf)

    def forward(self, x: Array) -> Array:
        light = unbinned(self._bins.forward(x) / self._binning, self._binning, self.output_shape)
        return np.einsum("ijc,ijc->ij", light, self._filters) if self._bayer else light

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements")
        y = y[..., None] * self._filters if self._bayer else y
        return self._bins.adjoint(summed(y, self._binning) / self._binning)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        if self._bayer:
            return super().solve_gram(r, rho)
        r, side = shaped(r, self.output_shape, "residual"), self._binning
        pixels = summed(np.ones_like(r), side)
        means = summed(r, side) / pixels
        z = self._bins.solve_damped(side * means, rho * side**2 / pixels) * side / pixels
        # Differences within a bin lie in the null space of AAᵀ, so they are divided by ρ alone.
        within = (r - unbinned(means, side, r.shape)) / rho if rho else 0
        return np.asarray(unbinned(z, side, r.shape) + within)

    def simplified(self, y: Array) -> tuple[Operator, Array]:
        """Add up the readings in each bin, colour by colour."""
        side = self._binning
        if not self._bayer:
            return self._bins, side * binned(y, side)
        if side == 1:
            return self, y
        return self._colour_bins, side / _COLOUR_GAINS * binned(y[..., None] * self._filters, side)

    def without_dark(self, y: Array) -> tuple[Operator, Array, list[str]]:
        """Read the PSF's dark level from its corners, then fit the capture's, colour by colour."""
        camera, corrections = self, []
        if (floor := _psf_dark_levels(self._psf)).any():
            camera = copy.copy(self)
            # What probing found out about this camera does not hold for the copy.
            camera.__dict__ = {key: it for key, it in vars(self).items() if key not in PROBED}
            camera._set_psf(self._psf - floor)
            corrections.append(f"Subtracted a dark level of {_listed(floor)} from the PSF.")
        if (dark := camera._dark_levels(y, floor)).any():
            corrections.append(f"Subtracted a dark level of {_listed(dark)} from the readings.")
            corrections += [_CUT_OFF] * camera._is_cut_off
        return camera, dark, corrections

    def reading_warnings(self, y: Array) -> list[str]:
        """Warn of a cut-off PSF if the light that it leaves unexplained looks like a dark level."""
        return [_CUT_OFF] if self._is_cut_off and self._dark_levels(y, np.zeros(1)).any() else []

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """Any files that include a PSF."""
        return "psf" in clues.arrays

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """The scene has the capture's shape, less any binning. A large capture is binned."""
        if not clues.readings:
            return {}
        readings = clues.sensor if len(clues.sensor) > 1 else clues.readings
        is_colour = clues.options.get("shape", readings)[2:3] == (3,)
        colours = (3,) if is_colour or clues.options.get("bayer") else ()
        sensor = checked_sides((*readings[:2], *colours), "capture")
        binning = clues.options.get("binning") or binning_for(sensor, clues)
        inferred = {"shape": (sensor[0] // binning, sensor[1] // binning, *colours)}
        if "psf" not in clues.arrays:
            clues.warnings.append("No PSF was given, so a random one is used. Give yours as --psf.")
            psf = _spots(sensor[0], sensor[1], clues.options.get("seed", 0))
        else:
            psf = psf_for(sensor, binning, clues)
        if (bayer := clues.options.get("bayer")) and psf.ndim == 2:
            psf = without_mosaic(psf, bayer, clues.notes)
        return inferred | {"binning": binning, "psf": psf}

    @property
    def _is_cut_off(self) -> bool:
        """Whether the PSF is as large as the sensor, and still lit at its edge."""
        psf, sensor = self._psf, self.output_shape[:2]
        return psf.shape[:2] == sensor and is_lit_to_its_edge(psf - _psf_dark_levels(psf))

    def _dark_levels(self, y: Array, likely: Array) -> Array:
        """For each colour, the constant in the readings that no scene explains."""
        psf = self._psf
        if self._bayer:  # The mean of each 2×2 cell is a grey capture.
            y, psf = binned(y, 2), binned_kernel(np.atleast_3d(psf).mean(axis=2), 2)
        colours = zip(_colours(y), cycle(_colours(psf)), cycle(likely.tolist()))
        return np.array([capture_dark_level(*colour) for colour in colours])

    def _set_psf(self, psf: Array) -> None:
        # A bin's reading is its sum over `binning`, in which the noise keeps its size.
        side, bayer = self._binning, self._bayer
        kernel = side * (
            mosaic_kernel(psf, side, bayer) if bayer and side > 1 else binned_kernel(psf, side)
        )
        self._psf, self._bins = psf, Convolution(kernel, self.input_shape)
        if self._bayer:
            self._filters = filters_of(self._bayer, *self.output_shape)
            self._colour_bins = Convolution(np.atleast_3d(kernel) * _COLOUR_GAINS, self.input_shape)


def _psf_dark_levels(psf: Array) -> Array:
    return np.array([psf_dark_level(plane) for plane in _colours(psf)], np.float32)


def _colours(picture: Array) -> list[Array]:
    return list(np.moveaxis(np.atleast_3d(picture), 2, 0))


def _listed(levels: Array) -> str:
    return ", ".join(f"{level:.4g}" for level in levels)


def _spots(height: int, width: int, seed: int) -> Array:
    """Spots over the middle half of each side, as small lenses cast them. They sum to one.

    Stored captures depend on this pattern, so it may not change.
    """
    count = min(2 + height * width // 256, _MOST_SPOTS)
    places = (0.25 + Stream(seed, "lensless").uniform(2 * count).reshape(count, 2) / 2).T
    psf = np.zeros((height, width))
    np.add.at(psf, ((places[0] * height).astype(int), (places[1] * width).astype(int)), 1)
    for axis in (0, 1):
        psf = np.roll(psf, -1, axis) + 4 * psf + np.roll(psf, 1, axis)
    return np.asarray(psf / psf.sum(), np.float32)
