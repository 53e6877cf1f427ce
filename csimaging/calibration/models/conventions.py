"""The kind of patterns, and their order, that a single-pixel camera's readings look like."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from csimaging.calibration.evidence import spread, threshold, z_score
from csimaging.calibration.models.smooth_fit import roughness, structure
from csimaging.core.arrays import Array, Shape
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator
from csimaging.core.options import options_of

Pairing = Literal["signed", "unsigned", "split"]

_LEAST_READINGS = 24
"""Fewer readings than this prove nothing."""

_LIFTED = 2
"""The readings of 0/1 patterns lie this many of their standard deviations above zero."""

_BOTH_SIGNS = 0.25
"""At least this share of the readings of ±1 patterns is negative. A half is to be expected."""

_FIRST = 0.5, 1.5
"""The pattern that is all on reads more than the usual 0/1 pattern by a share between these."""

_LIT = 0.01
"""Of a flat scene, the usual ±1 pattern reads less than this share of what the first one does."""

_LEAST_TIMES = 8
"""A column that rises over more than so many rows holds times."""

_APART = 0.2
"""Columns whose levels differ by this share are no pairs: a pattern passes half of the light."""

_AS_GOOD = 0.02
"""Two orders whose pictures differ less than this in the log of their roughness fit equally."""

KINDS: dict[Pairing, tuple[str, dict[str, bool]]] = {
    "signed": ("±1 patterns, or pairs already subtracted", {}),
    "unsigned": ("0/1 patterns with no complements", {"signed": False}),
    "split": ("0/1 patterns, each followed by its complement", {"split": True}),
}


@dataclass(frozen=True)
class Convention:
    """How readings seem to have been taken.

    `orders` are those that fit, best first: several if the readings cannot tell them apart, and
    none if none stands out.
    """

    pairing: Pairing
    orders: tuple[str, ...] = ()

    @property
    def options(self) -> str:
        """The operator's options that say so."""
        options = {"order": self.orders[0]} if self.orders else {}
        options |= {key: str(value).lower() for key, value in KINDS[self.pairing][1].items()}
        return ",".join(f"{key}={value}" for key, value in options.items())

    @property
    def note(self) -> str:
        """What the readings look like, and the options that say so."""
        return f"{self} That is {self.options}." if self.options else str(self)

    def __str__(self) -> str:
        patterns = f"The readings look like {KINDS[self.pairing][0]}."
        if not self.orders:
            return f"{patterns} No order stands out, as with shuffled patterns or heavy noise."
        rivals = f" They cannot rule out {' or '.join(self.orders[1:])}." * (len(self.orders) > 1)
        return f"{patterns} The order that fits best is {self.orders[0]}.{rivals}"


@cache
def orders_of(plugin: type) -> list[str]:
    """The orders of a single-pixel operator: one that takes the options that are varied here."""
    options = options_of(plugin)
    if not {"shape", "ratio", "order", "signed", "split"} <= options.keys():
        return []
    return options["order"].words


def convention_of(
    y: Array, plugin: type, shape: Shape, pairing: Pairing | None = None
) -> Convention | None:
    """The order among those of `plugin` that fits `y`, and its `pairing` unless that is given."""
    if not orders_of(plugin) or np.isfinite(y).sum() < _LEAST_READINGS or len(shape) < 2:
        return None
    pairing = pairing or shown_pairing(y.ravel(), "split" if y.shape[1:] == (2,) else None)
    ranked, values = ranked_orders(y, plugin, shape, pairing)
    if not ranked or structure(ranked[0][2], values) < threshold():
        return Convention(pairing)
    return Convention(pairing, tuple(it[1] for it in ranked if it[0] < ranked[0][0] + _AS_GOOD))


def ranked_orders(
    y: Array, plugin: type, shape: Shape, pairing: Pairing
) -> tuple[list[tuple[float, str, Operator]], Array]:
    """Each order's `roughness`, name and operator, the smoothest first, and the readings they take.

    Operators of ±1 patterns stand in for the others where they can, as they are quick to build.
    """
    y, ranked, size = y.ravel(), [], math.prod(shape)
    y = y[0:-1:2] - y[1::2] if pairing == "split" else y
    # At other sizes than powers of two, 0/1 patterns cover regions of different areas.
    signed = pairing != "unsigned" or not size & (size - 1)
    for order in orders_of(plugin):
        with suppress(InputError):
            rival = plugin(shape=shape, ratio=y.size / size, order=order, signed=signed)
            ranked.append((roughness(rival, y), order, rival))
    return sorted(ranked, key=lambda it: it[0]), y


def pairing_of(light: Array) -> Pairing:
    """The pairing of an operator that gives these readings of a flat scene."""
    if light.ndim == 2:
        return "split"
    return "unsigned" if np.median(light) > _LIT * light.max() else "signed"


def shown_pairing(y: Array, assumed: Pairing | None) -> Pairing:
    """The pairing that the readings, in the order taken, show; `assumed` unless they rule it out.

    The first pattern is all on. After it, a ±1 pattern reads about zero. A 0/1 pattern reads about
    half as much as the first, and its complement the rest.
    """
    known = y[np.isfinite(y)]
    middle, scatter = float(np.median(known)), spread(known)
    stands_out = y[0] - middle > threshold() * scatter
    if middle <= _LIFTED * scatter or known.min() < -middle:
        is_signed = stands_out and abs(middle) < scatter and np.mean(known < 0) > _BOTH_SIGNS
        return "signed" if is_signed else assumed or "signed"
    swing = np.nan_to_num(y[: len(y) // 2 * 2] / middle - 1).reshape(-1, 2)
    halved = stands_out and _FIRST[0] < swing[0, 0] < _FIRST[1]
    is_dark = y.size % 2 == 0 and -swing[0, 1] > swing[0, 0] / 2
    if is_dark and (_opposed(swing[1:]) > threshold() or (halved and assumed != "unsigned")):
        return "split"
    if assumed == "split" and np.isnan(y[1]):
        return assumed
    if halved or (stands_out and assumed == "split" and abs(swing[0, 1]) < swing[0, 0] / 4):
        return "unsigned"
    return assumed or "unsigned"


def are_pairs(y: Array) -> bool:
    """Whether the K×2 array `y` can hold the readings of patterns and of their complements.

    What a pattern gains, its complement loses. So this is False for a column of times beside one
    of values, for two detectors and for two snapshots, whose columns rise and fall together or lie
    at different levels. It is True where too few or too noisy readings cannot tell.
    """
    y = np.asarray(y, np.float64)
    y = y[np.isfinite(y).all(axis=1)]
    steps = np.diff(y, axis=0)  # These are blind to drift.
    rises = (steps >= 0).all(axis=0) & (2 * (steps > 0).sum(axis=0) > len(steps))
    if len(y) > _LEAST_TIMES and rises.any():
        return False
    if len(y) < _LEAST_READINGS or (opposed := _opposed(steps)) > threshold():
        return True
    middle, scatter = np.median(y, axis=0), max(spread(y[:, 0]), spread(y[:, 1]))
    # The pattern that is all on, and the one that is all off, lie far to either side of the rest.
    low, high = np.sort(y[0] - middle)
    if min(-low, high) > threshold() * scatter:
        return True
    apart = np.ptp(middle) > max(threshold() * scatter, _APART * np.abs(middle).max())
    return bool(not apart and opposed > -2 * threshold())


def _opposed(swing: Array) -> float:
    """The z-score by which the two columns move in opposite ways, and not together."""
    # The root keeps a few large readings from making up all of the variance.
    return z_score(np.sqrt(np.abs(swing @ [1, -1])) - np.sqrt(np.abs(swing @ [1, 1])))
