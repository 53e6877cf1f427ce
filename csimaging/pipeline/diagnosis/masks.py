"""Whether a snapshot was taken through the mask that it comes with."""

from dataclasses import replace

import numpy as np

from csimaging.core.arrays import Array
from csimaging.pipeline.diagnosis.alignment import Alignment, Shift, best_alignment
from csimaging.pipeline.diagnosis.aperture import Aperture
from csimaging.pipeline.diagnosis.correlation import is_absent
from csimaging.pipeline.diagnosis.dispersion import shown_step

_FOREIGN = (
    "The mask does not fit the snapshot: its pattern shows in no orientation and at no shift. It "
    "may be from another camera or calibration. Give the mask that this snapshot was taken with."
)


def mask_warnings(y: Array, aperture: Aperture, preshifted: bool = False) -> list[str]:
    """Warnings about the mask of one snapshot, or of several along the last axis.

    A `preshifted` mask is the 3-D one of the sensor's size, which is corrected before shifting.
    """
    snapshot = _mean_snapshot(y)
    alignment = best_alignment(snapshot, aperture)
    if alignment is None:
        fits = snapshot.shape == aperture.sensor
        return [_FOREIGN] if fits and is_absent(snapshot, aperture.light()) else []
    warnings, found = [], alignment.aperture
    if found.axis != aperture.axis:
        way = "across the columns" if found.axis else "down the rows"
        warnings.append(f"The snapshot's bands move {way}. Give axis={found.axis}.")
    if (
        found.step
        and (step := shown_step(alignment.profile(alignment.shift()), found)) != found.step
    ):
        bands = found.offsets[-1] // step + 1
        warnings.append(
            f"The snapshot shows the mask at a step of {step}, not {found.step}. "
            f"Give bands={bands},step={step}."
        )
        alignment = replace(alignment, aperture=replace(found, copies=bands, step=step))
    return warnings + _correction(alignment, preshifted)


def _mean_snapshot(y: Array) -> Array:
    """The snapshots' mean, on a unit scale, with its gaps filled."""
    stack = y.reshape(*y.shape[:2], -1)
    usable = np.isfinite(stack)
    filled = np.where(usable, stack, stack.mean(where=usable, dtype=float) if usable.any() else 0)
    mean = filled.mean(axis=2)
    return np.asarray(mean / (np.abs(mean).max() or 1), np.float32)


def _correction(alignment: Alignment, preshifted: bool) -> list[str]:
    turn, shift = alignment.turn, alignment.shift()
    faults, expression = [turn.fault] if turn.fault else [], turn.expression
    if any(shift):
        faults.append(f"shifted by {_distance(shift)}")
        expression = f"np.roll({expression}, {shift}, axis=(0, 1))"
    if not faults:
        return []
    subject = "mask's 2-D aperture, before dispersion," if preshifted else "mask"
    return [f"The {subject} looks {' and '.join(faults)}. The snapshot fits `{expression}`."]


def _distance(shift: Shift) -> str:
    sides = zip(map(abs, shift), ("row", "column"), strict=True)
    return " and ".join(f"{count} {unit}{'s' * (count > 1)}" for count, unit in sides if count)
