"""A mask that is flipped, transposed or turned by a right angle.

A flipped mask and a flipped snapshot look alike, and only the user knows which way up the scene
was. So this fault is never corrected.
"""

import math
from dataclasses import replace

import numpy as np

from csimaging.calibration.faults.dispersion import shown_step
from csimaging.calibration.models.alignment import Aperture, best_alignment
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array


def propose(recording: Recording) -> Proposal | None:
    """Warn, with the expression that mends the mask."""
    if (alignment := recording.alignment) is None:
        return None
    # A mere shift is corrected, in a camera whose masks can be probed.
    if not alignment.turn.fault and (recording.camera.planes or not any(alignment.shift())):
        return None
    mask = recording.camera.spec.options.get("mask", ()) if recording.camera.spec else ()
    is_shifted = alignment.aperture.step and np.shape(mask)[:-1] == recording.y.shape[:2]
    fault = alignment.sentence("mask's 2-D aperture, before dispersion," if is_shifted else "mask")
    return Proposal(fault=fault, evidence=math.inf, shared=True, final=True)


def examine(y: Array, mask: Array, axis: int | None) -> tuple[list[str], list[str]]:
    """Warnings and notes on a mask whose camera is unknown. `axis` is the user's, if given."""
    if y.ndim not in (2, 3) or mask.ndim not in (2, 3):
        return [], []
    mask, warnings, notes = mask.astype(np.float32), [], []
    aperture = Aperture(mask.sum(axis=2)) if mask.ndim == 3 else _dispersed(y, mask)
    if aperture and aperture.step and axis not in (None, aperture.axis):
        way = "across the columns" if aperture.axis else "down the rows"
        warnings.append(f"The snapshot's bands move {way}. Give axis={aperture.axis}.")
    alignment = best_alignment(y, aperture) if aperture else None
    if alignment and alignment.aperture.step and (step := shown_step(alignment)) > 1:
        alignment = replace(alignment, aperture=alignment.aperture.with_step(step))
        notes.append(
            f"The snapshot shows the mask at bands={alignment.aperture.copies},step={step}."
        )
    if alignment and (alignment.turn.fault or any(alignment.shift())):
        warnings.append(alignment.sentence("mask"))
    return warnings, notes


def _dispersed(y: Array, mask: Array) -> Aperture | None:
    """The mask at every offset that the sensor has room for, if it is longer along one axis."""
    for sides in (mask.shape, mask.shape[::-1]):
        margins = np.subtract(y.shape[:2], sides)
        if margins.min() == 0 and margins.any():
            return Aperture(mask, int(margins.max()) + 1, 1, int(margins.argmax()))
    return None
