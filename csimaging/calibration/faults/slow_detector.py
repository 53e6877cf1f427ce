"""A detector that is too slow for the patterns, so that each reading keeps some of the one before.

With y[t] = (1 − a)·L[t] + a·y[t − 1], the sum of a pair follows the differences of that pair and of
the one before, equally and with opposite signs. The right a makes the sums steady again.
"""

import math
from dataclasses import dataclass

import numpy as np

from csimaging.calibration.evidence import percent, threshold
from csimaging.calibration.models.pairs import differences, sums
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_MOST_KEPT = 0.8
"""The greatest share a that is sought. Undoing it multiplies the noise by six."""


def propose(recording: Recording) -> Proposal | None:
    """Take the share of the reading before out of each reading."""
    if (pairs := recording.unsteady_pairs) is None or (y := recording.scan) is None:
        return None
    swing = differences(y)
    cause = swing - np.roll(swing, 1)
    cause[:2] = np.nan  # What came before the first reading is not known.
    share = pairs.fit_correction(lambda it: _Sharpen(it)(y), cause, _MOST_KEPT)
    # Premise: no diffraction. Lag too lifts the sums of coarse patterns, so it is taken out first.
    if not share or pairs.is_diffracted(sharpened := _Sharpen(share)(y)):
        return None
    # Identifiability: with two unequal detectors, a sum follows its own pair's difference alone.
    used = np.isfinite(cause) & pairs.main
    balanced = y - swing.repeat(2) / 2 * np.polyfit(swing[used], sums(y)[used], 1)[0]
    # A sum then has the noise of three readings, which the correction magnifies.
    slope = math.sqrt(1 - share + share**2) / (1 - share)
    evidence = min(pairs.evidence(it, sharpened, slope) for it in (y, balanced))
    if evidence < threshold():
        return None
    return Proposal(
        fault=f"The detector is slow: each reading keeps {percent(share)} of the one before.",
        action="That share is taken out.",
        step=_Sharpen(share, float(pairs.levels(y)[0])),
        slope=1 / (1 - share) / (1 - share / 2),  # A difference loses to both its readings.
        evidence=evidence,
    )


@dataclass(frozen=True)
class _Sharpen:
    """Undoes the `share` that is kept. The first reading follows from its pair's `total`."""

    share: float
    total: float = math.nan

    def __call__(self, y: Array) -> Array:
        flat = y.ravel()
        before = np.append(np.nan, flat[:-1])
        light = flat + np.nan_to_num(flat - before) * self.share / (1 - self.share)
        light[0] = np.nan_to_num(self.total - light[1], nan=light[0])
        return np.asarray(light).reshape(y.shape)
