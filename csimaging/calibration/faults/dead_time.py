"""A detector whose response is curved, so that it reads y = L / (1 + bL) of the light L.

A photoresistor does so, and a photon counter with a dead time. An unequal pair then sums to less
than an equal one, and the right b makes the sums steady again.
"""

import math
from dataclasses import dataclass

import numpy as np

from csimaging.calibration.evidence import percent, threshold
from csimaging.calibration.models.pairs import Pairs, differences
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_MOST_LOST = 0.9
"""The greatest share of the brightest reading that can be restored."""

_HARMLESS, _DROPOUT = 0.05, 0.5
"""A sum that is short by less than the first share is ignored, and by more than the second is a
dropout, not a curved response."""


def propose(recording: Recording) -> Proposal | None:
    """Straighten the response. One that steepens is not sought, as diffraction looks the same."""
    if (pairs := recording.unsteady_pairs) is None or (y := recording.scan) is None:
        return None
    top, cause = float(np.nanmax(np.abs(y))), differences(y) ** 2
    lost = pairs.fit_correction(lambda it: _Straighten(it / top)(y), cause, _MOST_LOST)
    step = _Straighten(lost / top)
    slope = (1 - step.bend * float(np.nanmedian(np.abs(y)))) ** -2
    if not lost:
        return None
    if (evidence := pairs.evidence(y, step(y), slope)) < threshold():
        return _in_one_pair(pairs, y) if pairs.is_steady(step(y)) else None
    return Proposal(
        fault=f"The detector's response is curved, as with a counter's dead time: the brightest "
        f"reading is {percent(lost)} too low.",
        action="The response is straightened.",
        step=step,
        slope=slope,
        evidence=evidence,
    )


def _in_one_pair(pairs: Pairs, y: Array) -> Proposal | None:
    """Only warn if just the most unequal pair sums low, since clipping would look the same."""
    short = -np.nanmin(pairs.excess(y) / pairs.levels(y))
    if not _HARMLESS < short < _DROPOUT:
        return None
    return Proposal(
        fault=f"The pair with the brightest reading sums to {percent(short)} less than the others, "
        "so the detector's response is curved or clipped.",
        remedy="Dim the light, or lower the gain.",
        evidence=math.inf,
    )


@dataclass(frozen=True)
class _Straighten:
    """Returns the light L for readings y, where b is the `bend`."""

    bend: float

    def __call__(self, y: Array) -> Array:
        return np.asarray(y / np.maximum(1 - self.bend * np.abs(y), 1 - _MOST_LOST))
