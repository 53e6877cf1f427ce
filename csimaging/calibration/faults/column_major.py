"""Pixels or blocks that are listed column by column, as in MATLAB, and not row by row.

In the wrong order, blocks meet in seams and the rows of an oblong picture are torn, so the
smoothest picture that fits is much rougher.
"""

import numpy as np

from csimaging.calibration.evidence import threshold
from csimaging.calibration.models.blocks import has_blocks
from csimaging.calibration.models.smooth_fit import smooth_fit
from csimaging.calibration.proposal import Proposal, Reorder
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, row_energy
from csimaging.recon.validation import brightest_strip

_SMOOTHER_PIXELS, _SMOOTHER_BLOCKS = 0.93, 0.85
"""The other order must bring the cost of the fit, or the steps between blocks, to this share."""

_ENOUGH_READINGS = 2**12
"""Of a larger scene that can be cut up, a strip with about so many is fitted."""

_BLOCKS = "The blocks are listed column by column, as in MATLAB."


def propose(recording: Recording) -> Proposal | None:
    """Take the other order of blocks, of pixels, or of both, if it makes a smoother picture."""
    spec, given, y = recording.camera.spec, recording.operator, recording.y
    if spec is None or not spec.takes("column_major") or len(given.input_shape) < 2:
        return None
    # Identifiability: on a square, the other order of everything only transposes the picture.
    in_blocks, by_columns = has_blocks(given), bool(spec.options.get("column_major"))
    if (not in_blocks and given.input_shape[0] == given.input_shape[1]) or not row_energy(given):
        return None
    step = None
    if in_blocks:
        places = np.arange(y.size).reshape(y.shape[1], y.shape[0], -1)
        relist = Reorder(places.swapaxes(0, 1).ravel())
        if _steps(relist(y)) < _SMOOTHER_BLOCKS * _steps(y):
            step, y = relist, relist(y)
    other = spec.with_options(column_major=not by_columns).built
    evidence = _advantage(y, given, other)
    if evidence and in_blocks and by_columns and y.shape[0] == y.shape[1]:
        step = relist  # It has the same effect, and leaves the order that the user named.
    elif evidence:
        way = "row by row" if by_columns else "column by column, as in MATLAB"
        option = f"column_major={not by_columns}".lower()
        return Proposal(
            fault=f"{_BLOCKS} " * bool(step) + f"The patterns list their pixels {way}.",
            action=f"They are read in that order, as with the option {option}.",
            remedy=f"Give the option {option}.",
            step=step,
            operator=other,
            evidence=evidence,
            shared=True,
        )
    if step is None:
        return None
    return Proposal(
        fault=_BLOCKS,
        action="They are read in that order.",
        remedy="List them row by row.",
        report=() if by_columns else None,  # The user has said so.
        step=step,
        evidence=2 * threshold(),
        shared=True,
    )


def _steps(y: Array) -> float:
    """The total difference between the readings of neighbouring blocks."""
    return sum(float(np.nansum(np.abs(np.diff(y, axis=axis)))) for axis in (0, 1))


def _advantage(y: Array, given: Operator, other: Operator) -> float:
    """The z-score by which the `other` operator gives a clearly smoother picture, or else zero."""
    if other.output_shape != given.output_shape:
        return 0.0
    if strip := brightest_strip(y, given, _ENOUGH_READINGS):
        ours, theirs = given.window(*strip), other.window(*strip)
        if ours and theirs and min(ours[0].output_shape[:2]) > 1:
            y, given, other = y[ours[1]], ours[0], theirs[0]
    if smooth_fit(other, y, rough=True).cost >= smooth_fit(given, y, rough=True).cost:
        return 0.0
    before, after = smooth_fit(given, y), smooth_fit(other, y)
    return after.advantage(before) ** 0.5 if after.cost < _SMOOTHER_PIXELS * before.cost else 0.0
