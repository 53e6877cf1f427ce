"""What even the corrected camera cannot explain in a spectral snapshot.

A real prism and lens leave an error that grows with the light. The solver's own test for noise is
swayed by the dark background, misses that error, and fits it.
"""

import numpy as np

from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.operator import scene_kind

_LEAST_READINGS = 2**17
"""The judge solves its strip in full, which costs too much unless the snapshot is this large."""

_MODEL_SHARE, _HARMLESS = 0.7, 0.01
"""The share of the error in held-out readings that is put down to the model, and the share of a
reading below which the error is no fault."""


def propose(recording: Recording) -> Proposal | None:
    """Treat that error as noise, in a camera whose mask has proved inexact."""
    if not recording.camera.is_corrected or scene_kind(recording.operator) != "spectral":
        return None
    if recording.strip is None or recording.y.size < _LEAST_READINGS:
        return None
    part = recording.candidate
    error = float(np.sqrt(np.nanmean(part.errors(part.folds == 0) ** 2)))
    if not error > _HARMLESS * np.sqrt(np.nanmean(part.readings**2)):
        return None
    return Proposal(
        fault=f"An error of about {_MODEL_SHARE * error:.2g} is left in bright readings.",
        action="It is treated as noise.",
        remedy="If the result is grainy, give it with --noise.",
        noise=_MODEL_SHARE * error,
        shared=True,
    )
