"""The one place that decides whether a proposal is applied."""

import math
from dataclasses import replace
from typing import Literal

from csimaging.calibration.evidence import LIKELY, threshold
from csimaging.calibration.models.smooth_fit import structure
from csimaging.calibration.proposal import Proposal, Reorder
from csimaging.calibration.recording import Recording
from csimaging.recon.validation import FOLDS, compare

Verdict = Literal["proved", "likely", "rejected"]

_VETO = 1.0  # In dB. A short solve can be off by less, so only such a loss outweighs evidence.


def verdict_on(proposal: Proposal, before: Recording, after: Recording) -> Verdict:
    """Put a proposal, which changes one recording into the other, to the test of prediction.

    It is proved if held-out readings are then predicted clearly better. A tie changes nothing. But
    prediction is blind to some faults, such as a negative picture, and hardly feels others. So a
    proposal with clear evidence of its own is proved too, unless it predicts worse. A plain fact,
    such as a clipped reading, leaves nothing to predict.
    """
    if proposal.evidence == math.inf:
        return "proved"
    strip, given, rival = before.strip, before.candidate, after.candidate
    if proposal.noise:
        given = replace(given, in_full=True)
        rival = replace(given, noise=proposal.noise)
    if proposal.non_negative:
        rival = replace(rival, bounds=(0, None))
    sources = proposal.step.sources if isinstance(proposal.step, Reorder) and not strip else None
    is_evident = proposal.evidence > threshold()
    result = compare(given, rival, proposal.slope, sources, 1 if is_evident else FOLDS)
    is_vetoed = result.is_likely_worse and result.gain_db < -_VETO
    if result.is_clearly_better or (is_evident and not is_vetoed):
        return "proved"
    return "likely" if result.is_likely_better else "rejected"


def leaves_a_scene(recording: Recording) -> bool:
    """Whether corrected readings still hold a picture.

    Less structure is always easier to predict, so a correction could win by removing the scene.
    """
    return structure(recording.operator, recording.y, bulk=True) > LIKELY
