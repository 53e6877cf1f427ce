"""Decides whether a proposal is applied, by how well held-out readings are predicted."""

import math
from dataclasses import replace
from typing import Literal

from csimaging.calibration.evidence import LIKELY, threshold
from csimaging.calibration.models.smooth_fit import structure
from csimaging.calibration.proposal import Proposal, Reorder
from csimaging.calibration.recording import Recording
from csimaging.recon.validation import FOLDS, compare

Verdict = Literal["proved", "likely", "rejected"]

_VETO_DB = 1.0  # Only a greater loss in prediction outweighs evidence, as short solves are inexact.


def verdict_on(proposal: Proposal, before: Recording, after: Recording) -> Verdict:
    """Return the verdict on a proposal that changes the recording `before` into `after`.

    It is proved if held-out readings are then predicted clearly better. Some faults, such as a
    negative picture, change the prediction little or not at all. So a proposal with clear evidence
    of its own is proved too, unless it predicts worse. One with infinite evidence, such as clipped
    readings, is proved without a test.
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
    is_vetoed = result.is_likely_worse and result.gain_db < -_VETO_DB
    if result.is_clearly_better or (is_evident and not is_vetoed):
        return "proved"
    return "likely" if result.is_likely_better else "rejected"


def has_structure(recording: Recording) -> bool:
    """Whether corrected readings still hold a picture.

    Less structure is always easier to predict, so a correction could win by removing the scene.
    """
    return structure(recording.operator, recording.y, bulk=True) > LIKELY
