"""What a reconstruction returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core.arrays import Array, Scene, as_picture, describe, scene_of
from csimaging.core.errors import InputError

StopReason = Literal["iterations", "converged", "callback", "interrupted"]


@dataclass(frozen=True)
class Record:
    """One iteration in a result's history.

    Example:
        >>> import csimaging as cs
        >>> history = cs.load("data/camera.png").reconstruct().history
        >>> history[-1].residual < history[0].residual
        True
    """

    iteration: int
    residual: float
    """‖y − Aθ‖/‖y‖."""
    seconds: float
    """Since the reconstruction began, less the time spent in the callback."""
    stage: str = ""
    """The stage of the tuned default that it belongs to, such as "pilot" or "finish"."""
    psnr_db: float | None = None
    """Against the truth. It is traced only for a report."""


class SaveSettings(NamedTuple):
    """What the input says about how its result is to be written."""

    white: float | None = None
    """The value that pictures show as white, or None to scale them for display."""
    bits: int | None = None
    """The depth of a simulated picture, if it was of integers."""
    wavelengths: Array | None = None
    """Of a cube's bands, in nm."""
    inputs: tuple[str, ...] = ()
    """Every file argument that was read. None of them is ever overwritten."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A reconstructed scene, and how it came about. In a notebook it shows itself.

    `np.asarray(result)` is its image.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> camera = cs.operator("hadamard", shape=(32, 32), ratio=0.5)
        >>> result = cs.reconstruct(camera @ np.tri(32), camera)
        >>> result.image.shape, result.kind
        ((32, 32), 'grey')
        >>> files = result.save("triangle.png")
    """

    image: Array
    """In the units for which `forward(image)` is close to the measurements."""
    history: tuple[Record, ...]
    """A `Record` for each iteration."""
    stop_reason: StopReason
    """"callback" and "interrupted" (Ctrl-C) mean that the image is the best estimate so far."""
    seconds: float
    noise_std: float | None = None
    """The standard deviation of the noise in one measurement, or None where it is not known."""
    holdout_db: float | None = None
    """How well the image predicts the measurements held out, if any were."""
    warnings: tuple[str, ...] = ()
    """A sentence for each fault that was found or corrected. Sound data has none."""
    notes: tuple[str, ...] = ()
    """A sentence for each choice that was not the usual one, such as that of another prior."""
    transform: str | None = None
    """The name of the prior, whether it was given or chosen. None if an object was given."""
    kind: Scene | None = None
    """What the image shows. None leaves it to the image's shape."""
    psnr_db: float | None = None
    """Against the truth, where an `Acquisition` has one. So are the next two."""
    ssim: float | None = None
    spectral_angle: float | None = None
    """Of a cube: the mean angle between a pixel's true and recovered spectra, in degrees."""
    _saving: SaveSettings = field(default_factory=SaveSettings)
    _is_rearranged: bool = False

    @property
    def iterations(self) -> int:
        """The number of iterations that ran."""
        return len(self.history)

    def save(self, path: str | os.PathLike[str], data_range: float | None = None) -> list[Path]:
        """Write the image, and return the files written. A file of that name is replaced.

        Args:
            path: Its suffix picks the format, which may be any that `csimg reconstruct -o` takes.
            data_range: The value of white, such as 255, so that a picture keeps its levels. The
                default is a simulated picture's, or the upper of two `bounds` that are not
                negative. Without either, a picture is stretched from black to white.
        """
        from csimaging.io.outputs import check_output
        from csimaging.io.write import write_scene

        if data_range is not None and not 0 < data_range < np.inf:
            raise InputError(
                f"The data_range is the value of white, such as 255, not {data_range}."
            )
        (white, bits, wavelengths, inputs), file = self._saving, Path(path)
        image, white = self._picture, data_range or white
        check_output(file, image.shape, self._kind, inputs=inputs, force=True)
        return write_scene(
            file, image, self._kind, data_range=white, bits=bits, wavelengths=wavelengths
        )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.image, dtype) if copy else np.asarray(self.image, dtype)

    def __repr__(self) -> str:
        return f"<Result {', '.join(self._facts)}>"

    def _repr_html_(self) -> str:
        from csimaging.recon.notebook import figure

        white, _, wavelengths, _ = self._saving
        return figure(self._picture, self._kind, white, wavelengths, self._facts, self.warnings)

    @property
    def _picture(self) -> Array:
        return as_picture(self.image) if self._is_rearranged else self.image

    @property
    def _kind(self) -> Scene:
        return self.kind or scene_of(self.image.shape)

    @property
    def _facts(self) -> list[str]:
        figures = {
            "noise_std {:.3g}": self.noise_std,
            "hold-out {:.1f} dB": self.holdout_db,
            "PSNR {:.2f} dB": self.psnr_db,
            "SSIM {:.3f}": self.ssim,
            "spectral angle {:.1f}°": self.spectral_angle,
        }
        return [
            f"{describe(self.image.shape)} {self.image.dtype}",
            f"{self.iterations} iterations in {self.seconds:.3g} s",
            *([f"with {self.transform}"] if self.transform else []),
            f"stopped by {self.stop_reason!r}",
            *(text.format(value) for text, value in figures.items() if value is not None),
        ]
