"""Pairs in which the complement was read before its pattern."""

import numpy as np

from csimaging.calibration.evidence import threshold
from csimaging.calibration.models.pairs import differences
from csimaging.calibration.models.smooth_fit import brightness
from csimaging.calibration.proposal import Proposal, Reorder
from csimaging.calibration.recording import Recording

_SIGNED = 0.1  # A sum below zero by this share of the greatest sum shows a signed scene.


def propose(recording: Recording) -> Proposal | None:
    """Swap each pair, if in every snapshot the sums show light and the differences its negative."""
    if (pairs := recording.camera.pairs) is None or recording.scan is None:
        return None
    evidence = []
    for y in recording.stack.reshape(-1, recording.stack.shape[-1]).T:
        if not np.isfinite(swing := differences(y)).any():
            continue
        # A lone reading, beside one that is lost, still tells which way its pair swings.
        levels = pairs.levels(y)
        halves = (y.reshape(-1, 2) - levels[:, None] / 2) * [2, -2]
        evidence.append(
            -brightness(pairs.signed, np.where(np.isnan(swing), np.fmax(*halves.T), swing))
        )
        is_signed = levels.min() < -_SIGNED * levels.max()
        if evidence[-1] < 0 or evidence[0] < threshold() or is_signed:
            return None
    return Proposal(
        fault="Each pair has its complement first, which gives a negative picture.",
        action=f"The two readings of all {len(pairs.groups)} pairs are swapped.",
        remedy="Name the two columns in the other order, as in FILE:2,1.",
        step=Reorder(np.arange(recording.scan.size) ^ 1),
        non_negative=True,
        evidence=evidence[0],
        shared=True,
    )
