"""An inverting amplifier, behind which the readings fall as the light rises.

The picture is then the negative of the scene, and predicts the readings just as well. Only the
premise that light is never negative tells the two apart. A signed scene breaks it.
"""

import numpy as np
from scipy.ndimage import uniform_filter

from csimaging.calibration.evidence import threshold
from csimaging.calibration.models.smooth_fit import brightness, sign_of, smooth_fit
from csimaging.calibration.proposal import Proposal, Rescale
from csimaging.calibration.recording import Recording


def propose(recording: Recording) -> Proposal | None:
    """Invert the readings, if the scene is negative all over, in every snapshot and detector."""
    if recording.scan is None:
        return None
    operator, pairs = recording.operator, recording.camera.pairs
    if pairs and np.nanmedian(pairs.levels(recording.scan)) > 0:
        return None
    if (evidence := -brightness(operator, recording.scan)) < threshold():
        return None
    if sign_of(uniform_filter(smooth_fit(operator, recording.scan).image, 3, axes=(0, 1))) >= 0:
        return None
    for y in np.moveaxis(recording.stack[..., 1:], -1, 0):
        offset = np.ones((y.size, 1))  # It may lift the readings of a negative scene above zero.
        if min(brightness(operator, y), smooth_fit(operator, y, offset).image.mean()) > 0:
            return None
    return Proposal(
        fault="The readings fall as the light rises, as behind an inverting amplifier.",
        action="They are multiplied by −1.",
        step=Rescale(-1.0),
        non_negative=True,
        evidence=evidence,
        shared=True,
    )
