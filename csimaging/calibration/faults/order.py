"""Single-pixel patterns that were shown in another order than the one given.

Only in the right order do the readings line up into edges and flat areas.
"""

import math

from csimaging.calibration.evidence import threshold
from csimaging.calibration.models.conventions import (
    KINDS,
    Convention,
    convention_of,
    orders_of,
    pairing_of,
    ranked_orders,
    shown_pairing,
)
from csimaging.calibration.models.pairs import differences
from csimaging.calibration.models.smooth_fit import roughness, structure
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.calibration.result import Calibration

_QUICK_PIXELS = 128**2
"""Beyond this, trying every order is no longer cheap, and is done only if the given one fails."""

_SMOOTHER = 0.03
"""Another order is worth judging if the log of its picture's roughness is less by this much."""


def propose(recording: Recording) -> Proposal | None:
    """Warn, and name the order that makes the smoothest picture. The given order is not changed."""
    given, y = recording.operator, recording.scan
    plugin: type = type(given)
    if y is None or not orders_of(plugin):
        return None
    is_quick = recording.thorough or math.prod(given.input_shape) <= _QUICK_PIXELS
    pairs, pairing = recording.camera.pairs, pairing_of(recording.camera.light)
    ours = (pairs.signed, differences(y)) if pairs else (given, y)
    if not is_quick and structure(*ours) > threshold():
        return None
    ranked, values = ranked_orders(y, plugin, given.input_shape, pairing)
    if not ranked or ranked[0][0] > roughness(*ours) - _SMOOTHER:
        return None
    if structure(ranked[0][2], values, bulk=True) < threshold():
        return None
    found, ratio = Convention(pairing, ranked[0][1:2]), values.size / math.prod(given.input_shape)
    rival = plugin(shape=given.input_shape, ratio=ratio, order=ranked[0][1], **KINDS[pairing][1])
    return Proposal(
        fault=f"The operator's order does not fit the readings. {found}",
        remedy=f"Give the options {found.options}.",
        operator=rival,
        shared=True,
        final=True,
    )


def describe(recording: Recording) -> Calibration:
    """The pairing and the order that fit a scan best, for `csimg inspect`."""
    given, y = recording.operator, recording.y.ravel()
    if recording.scan is None:
        return Calibration()
    # ±1 patterns are the default, which says nothing about readings that all lie above zero.
    named = pairing_of(recording.camera.light)
    pairing = shown_pairing(y, None if named == "signed" else named)
    if (found := convention_of(y, type(given), given.input_shape, pairing)) is None:
        return Calibration()
    return Calibration(notes=(found.note,), order=next(iter(found.orders), None), pairing=pairing)
