"""A lost reading of the pattern that is all on, which gives the scene's brightness."""

import math

import numpy as np

from csimaging.calibration.evidence import ROUNDING
from csimaging.calibration.proposal import Proposal, Replace
from csimaging.calibration.recording import Recording


def propose(recording: Recording) -> Proposal | None:
    """Restore it from the sums of the other pairs. In a list of ±1 patterns, warn."""
    if (y := recording.scan) is None:
        return None
    if (pairs := recording.camera.pairs) is None:
        light = np.abs(recording.camera.light.ravel())
        if light[np.isfinite(y)].max() >= ROUNDING * light.max():
            return None
        return Proposal(
            fault="The reading of the pattern that is all on is missing, and no other shows the "
            "scene's brightness. The picture is right but for a constant.",
            remedy="Measure that pattern again.",
            evidence=math.inf,
        )
    partners = np.arange(y.size) ^ 1
    # Identifiability: the pair of a small region reads zero if that region is black.
    missing = np.where(pairs.main.repeat(2), np.isnan(y), np.isnan(recording.y.ravel()))
    if not (lost := np.flatnonzero((pairs.dark | pairs.dark[partners]) & missing)).size:
        return None
    levels = pairs.levels(y).repeat(2)
    others = np.where(np.isnan(y[partners]), levels * pairs.dark, y[partners])
    return Proposal(
        fault=f"Reading {lost[0] + 1}, which gives the scene's brightness, is missing.",
        action=f"It is restored from the total light of the other pairs, {levels[lost[0]]:.3g}.",
        step=Replace(lost, (levels - others)[lost]),
        evidence=math.inf,
    )
