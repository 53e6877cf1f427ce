"""Readings that the detector clipped."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from csimaging.calibration.evidence import FALSE_ALARM, ROUNDING
from csimaging.calibration.models.blocks import has_blocks
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_RIVALS, _WELL_FILLED = 16, 10
"""The greatest value is compared with this many of the next ones, or with only three if each of
those has so many readings."""

_HARMLESS = 1e-3
"""Every sensor has hot pixels and glints. A smaller share than this is no fault."""

_SIGNED = 0.9
"""Only readings that fall this share as far as they rise can clip below. Other floors are dark."""

_EVEN_LIGHT = 0.75
"""If this share of the readings get equal light, a flat area of the scene can be anywhere."""


def propose(recording: Recording) -> Proposal | None:
    """Leave out the readings that pile up at their extreme.

    Only warn if each reading sees much of the scene, as the few that clip carry its coarse part.
    Likewise if all readings get equal light, as no neighbour then shows a value beyond the limit.
    """
    camera = recording.camera
    if (clipped := find(recording.stack, camera.light[..., None])) is None:
        return None
    is_local = bool(camera.planes) or has_blocks(camera.operator)
    is_local = is_local and bool(np.ptp(camera.light) > ROUNDING * np.abs(camera.light).max())
    return Proposal(
        fault=str(clipped),
        action="They are left out." * is_local,
        remedy="Lower the exposure, or set them to NaN to have them left out.",
        step=clipped if is_local else None,
        evidence=math.inf,
        shared=True,
    )


@dataclass(frozen=True)
class Saturation:
    """The `limits` at which `count` of `total` readings are clipped. A negative one is a floor."""

    limits: tuple[float, ...]
    count: int
    total: int

    def __call__(self, y: Array) -> Array:
        """Return the readings with NaN for those at a limit, in single precision or double."""
        for limit in self.limits:
            y = np.where(y / limit > 1 - 1e-6, np.nan, y)
        return y

    def __str__(self) -> str:
        limits = " and ".join(f"{limit:g}" for limit in self.limits)
        return (
            f"{self.count} of {self.total} readings ({100 * self.count / self.total:.2g}%) are "
            f"saturated: they are clipped at {limits}."
        )


def find(y: Array, light: Array | None = None) -> Saturation | None:
    """Where readings pile up at their extreme. `light` is the response to a flat scene."""
    finite = np.isfinite(y)
    if not (values := y[finite]).size:
        return None
    if light is not None:
        light = np.broadcast_to(light, y.shape)[finite]
    signs = (1, -1) if -values.min() > _SIGNED * values.max() else (1,)
    piles = {sign: count for sign in signs if (count := _pile(sign * values, light))}
    limits = tuple(sign * float((sign * values).max()) for sign in piles)
    return Saturation(limits, sum(piles.values()), y.size) if piles else None


def _pile(values: Array, light: Array | None) -> int:
    """How many `values` are at the maximum, if a tail that falls off cannot explain so many."""
    top = float(values.max())
    at_top = values == top
    count = int(np.count_nonzero(at_top))
    if count < max(3, _HARMLESS * values.size) or top <= 0:
        return 0
    levels, counts = np.unique(values[~at_top], return_counts=True)
    if len(counts) < _RIVALS:
        return 0
    rival = int(counts[-3 if counts[-3:].min() >= _WELL_FILLED else -_RIVALS :].max())
    if light is not None:
        # Identifiability: a flat area of the scene reads the same wherever the light is equal.
        alike = np.abs(light - light[at_top].mean()) <= ROUNDING * np.abs(light).max()
        if alike[at_top].all():
            if alike.mean() < _EVEN_LIGHT:
                return 0
            rival = int(counts[levels > top / 2].max(initial=rival))
    at_limit = top >= 255 and math.log2(top + 1).is_integer()
    return count if count > 2 * rival and (at_limit or pdtrc(count - 1, rival) < FALSE_ALARM) else 0
