"""Readings of another kind of patterns than the camera shows: ±1, 0/1, or 0/1 in pairs."""

import math

from csimaging.calibration.evidence import LIKELY
from csimaging.calibration.models.conventions import (
    are_pairs,
    convention_of,
    orders_of,
    pairing_of,
    shown_pairing,
)
from csimaging.calibration.models.smooth_fit import structure
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording


def propose(recording: Recording) -> Proposal | None:
    """Warn, and name the options that fit. The given options are not changed."""
    if recording.scan is None:
        return None
    # The first pair's complement reads zero, and would pass for a dead reading in `scan`.
    operator, camera, y = recording.operator, recording.camera, recording.y.ravel()
    given = pairing_of(camera.light)
    # Premise: the camera's own patterns show their kind. Those that cover small regions do not.
    can_tell = orders_of(type(operator)) and shown_pairing(camera.light.ravel(), None) == given
    if can_tell and (shown := shown_pairing(y, given)) != given:
        found = convention_of(y, type(operator), operator.input_shape, shown)
        # Identifiability: a point of light is passed by one pattern and blocked by the next too.
        is_point = (given, shown) == ("unsigned", "split") and structure(operator, y) > LIKELY
        if found and not is_point and ("signed" in (given, shown) or found.orders):
            return Proposal(
                fault=f"The operator's kind of patterns does not fit the readings. {found}",
                remedy=f"Give the options {found.options}."
                if found.options
                else "Leave out signed and split.",
                evidence=math.inf,
                shared=True,
                # Read as ±1 patterns, 0/1 patterns merely have an offset, which can be corrected.
                final=(given, shown) != ("signed", "unsigned"),
            )
    if camera.pairs is None or are_pairs(y.reshape(-1, 2)[camera.pairs.main]):
        return None
    return Proposal(
        fault="The readings are not pairs of a pattern and its complement, whose sum is constant.",
        remedy="If the columns are times and values, two detectors or two scans, leave out "
        "split=true.",
        evidence=math.inf,
        final=True,
    )
