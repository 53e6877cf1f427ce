"""A real mask that is shifted, blurred, leaking or slightly turned, or is not the file's at all."""

import math
from dataclasses import dataclass

import numpy as np

from csimaging.calibration.models.mask_fit import MaskFit, fit_mask
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_LEAST_BLUR, _LEAST_SHIFT, _LEAST_LEAK = 0.3, 0.025, 0.005
"""What is worth a mention: in pixels, in pixels, and as a share of the light. A narrower Gaussian
gives the next pixel under 0.4% of the light."""


def propose(recording: Recording) -> Proposal | None:
    """Use the mask that the snapshots show."""
    planes, alignment = recording.camera.planes, recording.alignment
    # Identifiability: a shift of a periodic mask reads as another spectrum or motion does.
    if not planes or planes[0].periodic or not recording.is_positive:
        return None
    shift = alignment.shift() if alignment else (0, 0)
    if (fit := fit_mask(recording.stack, planes, shift)) is None:
        return None
    # Imported late, as SciPy's sparse and banded solvers are needed only for a correction.
    from csimaging.calibration.models.remasked import Remasked

    camera = Remasked(recording.operator, fit.planes)
    if fit.is_foreign:
        return Proposal(
            fault="The mask does not fit the snapshot. It may be flipped, turned or shifted by "
            "several pixels, or be from another camera.",
            remedy="Give the mask that this snapshot was taken with.",
            operator=camera,
            shared=True,
            final=True,
        )
    fault = _described(fit)
    if alignment and any(shift) and np.allclose(fit.shift, shift, atol=2 * _LEAST_SHIFT):
        fault += f" The snapshot fits {alignment.expression()}."
    edge = ", and readings at an edge where it is unknown are left out" * any(fit.margins)
    return Proposal(
        fault=fault,
        action=f"The mask is corrected{edge}.",
        remedy="Record the mask again, as the camera sees it now.",
        step=_WithoutMargins(fit.margins) if edge else None,
        operator=camera,
        shared=True,
    )


def _described(fit: MaskFit) -> str:
    """How the real mask differs from the one in the file."""
    faults = []
    if moved := _way(fit.shift, ("above", "below"), ("to the left of", "to the right of")):
        faults.append(f"lies {moved} the one in the file")
    down, across = np.where(fit.blur > _LEAST_BLUR, fit.blur, 0)
    if _pixels(down) != _pixels(across):
        faults.append(f"is blurred by {_pixels(down)} down and {_pixels(across)} across")
    elif down:
        faults.append(f"is blurred by {_pixels(down)}")
    elif fit.blur.min() < -_LEAST_BLUR and not moved and not fit.warp:
        faults.append(f"is sharper than the one in the file by {_pixels(-fit.blur.min())}")
    if fit.leak >= _LEAST_LEAK:
        faults.append(f"lets {fit.leak:.0%} of the light through where it should be closed")
    if warp := fit.warp:
        least = 4 * _LEAST_SHIFT / max(warp.shape)
        if abs(math.radians(warp.turn)) >= least:
            faults.append(f"is turned by {abs(warp.turn):.2f}° {'anti' * (warp.turn < 0)}clockwise")
        if abs(warp.growth) >= least:
            faults.append(f"is {abs(warp.growth):.2%} {'larger' if warp.growth > 0 else 'smaller'}")
        if travel := _way(warp.travel, ("up", "down"), ("to the left", "to the right")):
            faults.append(f"drifts {travel} from the first frame or band to the last")
    first, *others = faults or ["has edges of another shape than the one in the file"]
    return " ".join([f"The real mask {first}.", *(f"It {it}." for it in others)])


def _way(shift: Array, *words: tuple[str, str]) -> str:
    """A shift down and across in `words` for each axis's two directions. Empty if it is none."""
    return " and ".join(
        f"{_pixels(abs(size))} {word[bool(size > 0)]}"
        for size, word in zip(shift, words, strict=True)
        if abs(size) >= _LEAST_SHIFT
    )


def _pixels(size: float) -> str:
    return f"{size:.{2 if 0 < size < 0.095 else 1}f} pixels"


@dataclass(frozen=True)
class _WithoutMargins:
    """Leaves out so many readings at the top, bottom, left and right of a snapshot."""

    margins: tuple[int, ...]

    def __call__(self, y: Array) -> Array:
        top, bottom, left, right = self.margins
        inside = np.zeros(y.shape, bool)
        inside[top : y.shape[0] - bottom, left : y.shape[1] - right] = True
        return np.where(inside, y, np.nan)
