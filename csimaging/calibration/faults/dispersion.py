"""A spectral or streak camera whose bands move by another step than the one given.

The snapshot matches the mask at the offset of each band, and those offsets make a comb.
"""

import math
from dataclasses import replace

import numpy as np

from csimaging.calibration.evidence import threshold
from csimaging.calibration.models.alignment import Alignment
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_LEAST_BANDS = 3

_LIT = 0.3
"""All but this share of a comb's teeth must have this share of their mean height."""

_DARK_GAPS = 0.35, 0.7
"""The most that the gaps may have of that height: in a comb of up to four teeth, which a few bright
bands can make by chance, and in a longer one."""

_FILLED_GAPS, _SPILL = 0.6, 0.4
"""Gaps with this share of the bands' height hold bands too. But not if the outer bands spill this
share onto the pixel beyond them, as a blurred mask does."""


def propose(recording: Recording) -> Proposal | None:
    """Warn, and name the step. It changes the number of bands, so it is left to the user."""
    alignment = recording.alignment
    if alignment is None or not (given := alignment.aperture.step):
        return None
    if (step := shown_step(alignment)) == given:
        return None
    shown = alignment.aperture.with_step(step)
    if step == 1 and not _ends_sharply(replace(alignment, aperture=shown)):
        return None
    return Proposal(
        fault=f"The snapshot shows the mask at a step of {step}, not {given}.",
        remedy=f"Give bands={shown.copies},step={step}.",
        evidence=math.inf,
        shared=True,
        final=True,
    )


def shown_step(alignment: Alignment) -> int:
    """The step that the match at each offset shows, or the aperture's own if it shows none."""
    profile, aperture = alignment.sharpened().profile(alignment.shift()), alignment.aperture
    reach = len(profile) - 1
    steps = [step for step in range(2, reach // (_LEAST_BANDS - 1) + 1) if reach % step == 0]
    contrasts = {(step, at): _contrast(profile, step, at) for step in steps for at in range(step)}
    if contrasts and max(contrasts.values()) > threshold(len(contrasts)):
        return max(contrasts, key=contrasts.__getitem__)[0]
    # A real prism spreads light continuously. That does no harm while the mask's features are as
    # wide as the step, as they are in a real camera.
    on = np.arange(len(profile)) % aperture.step == 0
    if on.all() or not aperture.is_sharp:
        return aperture.step
    gaps = profile[~on]
    least = max(threshold() / len(gaps) ** 0.5, _FILLED_GAPS * profile[on].mean())
    return 1 if gaps.mean() > least else aperture.step


def _contrast(profile: Array, step: int, phase: int) -> float:
    """The z-score by which every `step`-th offset is lit above the rest; zero unless most are."""
    on = np.arange(len(profile)) % step == phase
    teeth, gaps = profile[on], profile[~on]
    if len(teeth) < _LEAST_BANDS or np.quantile(teeth, _LIT, method="lower") < _LIT * teeth.mean():
        return 0.0
    error = max(1.0, float(gaps.std())) * (1 / len(teeth) + 1 / len(gaps)) ** 0.5
    is_dark = gaps.mean() < _DARK_GAPS[len(teeth) > 4] * teeth.mean()
    return float(teeth.mean() - gaps.mean()) / error if is_dark else 0.0


def _ends_sharply(alignment: Alignment) -> bool:
    """Whether both outer bands are lit, and neither spills onto the pixel beyond it."""
    shift, sharp = np.array(alignment.shift()), alignment.sharpened()
    along = np.arange(2) == alignment.aperture.axis
    before, after = (sharp.profile(tuple(shift + way * along)) for way in (-1, 1))
    ends, spills = np.array([before[1], after[-2]]), np.array([before[0], after[-1]])
    return bool((spills + 2 < _SPILL * ends).all() and (ends > threshold()).all())
