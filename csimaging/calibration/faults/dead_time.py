"""A detector whose response is curved, so that it reads y = L / (1 + bL) of the light L.

A photoresistor does so, and a photon counter with a dead time. An unequal pair then sums to less
than an equal one, and the right b makes the sums steady again.
"""

from dataclasses import dataclass

import numpy as np

from csimaging.calibration.evidence import percent, threshold
from csimaging.calibration.models.pairs import differences
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_MOST_LOST = 0.9
"""The greatest share of the brightest reading that can be restored."""


def propose(recording: Recording) -> Proposal | None:
    """Straighten the response. One that steepens is not sought, as diffraction looks the same."""
    if (pairs := recording.unsteady_pairs) is None or (y := recording.scan) is None:
        return None
    top = float(np.nanmax(np.abs(y)))
    lost = pairs.steadying(lambda it: _Straighten(it / top)(y), differences(y) ** 2, _MOST_LOST)
    step = _Straighten(lost / top)
    slope = (1 - step.bend * float(np.nanmedian(np.abs(y)))) ** -2
    if not lost or (evidence := pairs.evidence(y, step(y), slope)) < threshold():
        return None
    return Proposal(
        fault=f"The detector's response is curved, as with a counter's dead time: the brightest "
        f"reading is {percent(lost)} too low.",
        action="The response is straightened.",
        step=step,
        slope=slope,
        evidence=evidence,
    )


@dataclass(frozen=True)
class _Straighten:
    """Returns the light L for readings y, where b is the `bend`."""

    bend: float

    def __call__(self, y: Array) -> Array:
        return np.asarray(y / np.maximum(1 - self.bend * np.abs(y), 1 - _MOST_LOST))
