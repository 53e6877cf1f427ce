"""Estimates the real mask from the snapshots, as a correction of the given one."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, get_args

import numpy as np
from scipy import ndimage

from csimaging.calibration.evidence import LIKELY, z_score
from csimaging.calibration.models import kernel_fit
from csimaging.calibration.models.coding import Plane, with_masks
from csimaging.calibration.models.kernel_fit import (
    ACROSS,
    BLUR,
    DARK,
    DOWN,
    Border,
    Displaced,
    Fitted,
)
from csimaging.calibration.models.tiles import (
    LEAST_TILES,
    WORTHWHILE,
    Tiles,
    border_corners,
    is_better,
    sample_corners,
)
from csimaging.calibration.models.warp import Warp, fit_warp
from csimaging.core.arrays import Array

_SCREENED, _FITTED = 2**13, 2**14
"""How many readings are used to look for a fault, and to measure it."""

_MOST_LEFT = 0.04, 0.2
"""A tile is skipped if more than this share of its power is left unexplained: the first in testing
a correction, and the second in testing for a wrong mask, whose pattern no model explains."""

_WIDEST_BLUR, _GREATEST_LEAK = 2.0, 0.6
"""A blur of more pixels, or a leak of a greater share of the light, wipes out the mask."""


@dataclass(frozen=True, kw_only=True)
class MaskFit:
    """The real mask, in terms of the given mask.

    Attributes:
        planes: The planes with corrected masks.
        is_foreign: Whether the readings show a mask that no correction turns this one into.
        shift: The rows and columns by which the masks move.
        blur: The standard deviation of the blur down and across, in pixels. Negative if the given
            masks are the more blurred.
        leak: The share of the light that passes everywhere.
        warp: How the shift varies, if it does.
        margins: How many readings at the top, bottom, left and right see a strip of the masks that
            the file lacks, and that cannot be guessed.
    """

    planes: tuple[Plane, ...]
    is_foreign: bool
    shift: Array
    blur: Array
    leak: float
    warp: Warp | None
    margins: tuple[int, ...]


class _Trial(NamedTuple):
    """A kernel `fitted` to `tiles` of these `planes`, as weights of the `displaced` masks."""

    planes: tuple[Plane, ...]
    displaced: Displaced
    tiles: Tiles
    fitted: Fitted
    warp: Warp | None = None

    @property
    def shift(self) -> Array:
        before = self.warp.terms[:, 0] if self.warp else self.displaced.centre
        return np.asarray(self.fitted.shift + before)


def fit_mask(stack: Array, planes: tuple[Plane, ...], centre: tuple[int, int]) -> MaskFit | None:
    """Fit snapshots, along the last axis and with NaN for readings that must play no part.

    `centre` is a shift in whole pixels to start from. The result is None if the given masks fit as
    well, which costs sound snapshots one small regression.
    """
    few = sample_corners(stack, planes, _SCREENED)
    unit = float(np.nanmax(np.abs(stack))) if len(few) >= LEAST_TILES else 0.0
    if not unit:
        return None
    stack = stack / unit
    screen = Tiles(stack, planes, few, Displaced(1))
    if not screen.scale or not (any(centre) or kernel_fit.is_suspect(screen)):
        return None

    corners = sample_corners(stack, planes, _FITTED)
    given = Tiles(stack, planes, corners, Displaced(0))
    plain = kernel_fit.fit(given, [DARK])
    trial = _first_trial(stack, planes, corners, centre)
    if trial.displaced.radius > 3 and (nearer := _best_centre(stack, planes, few)) != centre:
        other = _first_trial(stack, planes, corners, nearer)
        trial = other if is_better(other.fitted.losses, trial.fitted.losses) else trial
    # Premise: the scene is smooth within a tile. Skip tiles that neither model fits.
    ours, theirs = trial.fitted.losses, plain.losses
    left = np.exp(np.minimum(ours, theirs)) / (np.nanmean(given.readings**2, axis=1) + 1e-300)
    can_correct, differs = (
        is_better(np.where(left < it, ours, theirs), theirs) for it in _MOST_LEFT
    )
    if not differs:
        return None

    trial = _with_best_border(stack, corners, trial)
    # A uniform kernel takes a warp for blur. The second round starts from the blur that is left.
    for _ in range(2):
        start = trial.warp or Warp(np.c_[trial.shift, np.zeros((2, 3))], planes[0].masks.shape[:2])
        warp = fit_warp(stack, planes, few, start, trial.fitted.blur, trial.fitted.model[-1])
        if warp is None:
            break
        warped = _first_trial(stack, warp.applied(planes), corners, (0, 0))._replace(warp=warp)
        if not is_better(warped.fitted.losses, trial.fitted.losses, WORTHWHILE / 2):
            break
        trial = warped
    best = kernel_fit.refined(trial.tiles, trial.fitted)
    trial = trial._replace(fitted=best)
    if not ((is_foreign := _is_foreign(stack, corners, trial)) or can_correct):
        return None
    return MaskFit(
        planes=with_masks(trial.planes, partial(_corrected, trial)),
        is_foreign=is_foreign,
        shift=trial.shift,
        blur=best.blur,
        leak=float(best.model[-2]),
        warp=trial.warp,
        margins=_margins(stack, trial),
    )


def _first_trial(
    stack: Array, planes: tuple[Plane, ...], corners: Array, centre: tuple[int, int]
) -> _Trial:
    """Fit a shift, a round blur and a dark level, with a kernel that is wide enough."""
    start = None
    for radius in (3, 5):
        tiles = Tiles(stack, planes, corners, displaced := Displaced(radius, centre))
        fitted = kernel_fit.fit(tiles, [DOWN, ACROSS, BLUR, DARK], start)
        if np.max(np.abs(fitted.shift) + 3 * fitted.blur) < radius + 0.4:
            break
        start = fitted.values
    return _Trial(planes, displaced, tiles, fitted)


def _best_centre(stack: Array, planes: tuple[Plane, ...], corners: Array) -> tuple[int, int]:
    """The small shift in whole pixels that fits best. A mask that is far off passes for blurred."""
    tiles = Tiles(stack, planes, corners[:: 1 + len(corners) // 48], Displaced(4))
    losses = [tiles.losses(model).mean() for model in np.eye(tiles.size)[:-2]]
    down, across = divmod(int(np.argmin(losses)), 9)
    return down - 4, across - 4


def _with_best_border(stack: Array, corners: Array, trial: _Trial) -> _Trial:
    """A mask that moved brings in a strip that the file lacks. Take the guess that fits best."""
    around = np.concatenate(border_corners(stack[..., :1], trial.planes))
    if not len(around):
        return trial
    guesses = [replace(trial.displaced, border=border) for border in get_args(Border)]
    losses = [Tiles(stack, trial.planes, around, it).losses(trial.fitted.model) for it in guesses]
    displaced = guesses[np.sum(losses, axis=1).argmin()]
    if displaced == trial.displaced:
        return trial
    tiles = Tiles(stack, trial.planes, corners, displaced)
    fitted = kernel_fit.fit(tiles, trial.fitted.free, trial.fitted.values)
    return _Trial(trial.planes, displaced, tiles, fitted)


def _is_foreign(stack: Array, corners: Array, trial: _Trial) -> bool:
    """Whether the fit merely wiped out the mask's pattern, or is as good with it far off."""
    fitted, some = trial.fitted, slice(None, None, 1 + len(corners) // 256)
    if fitted.blur.min() > _WIDEST_BLUR or fitted.model[-2] > _GREATEST_LEAK:
        return True
    down, across = trial.displaced.centre
    astray = replace(trial.displaced, centre=(down + 7, across + 11), border="wrap")
    rivals = Tiles(stack, trial.planes, corners[some], astray).losses(fitted.model)
    return z_score(rivals - fitted.losses[some]) < LIKELY


def _margins(stack: Array, trial: _Trial) -> tuple[int, ...]:
    """The strip at each side of the sensor that fits clearly worse than the readings beside it."""
    spread = np.maximum(trial.fitted.blur, 0)
    if trial.warp:
        spread += np.abs(trial.warp.terms[:, 1:]).sum(axis=1) / 2
    margins = []
    for side, corners in enumerate(border_corners(stack[..., :1], trial.planes)):
        axis, inward = side // 2, -1 if side % 2 else 1
        cell = -(-trial.planes[0].masks.shape[axis] // stack.shape[axis])
        width = max(math.ceil((inward * trial.shift[axis] + spread[axis] - 0.02) / cell), 0)
        width = min(width, stack.shape[axis] // 8)
        if width and len(corners):
            inner = corners + inward * width * (np.arange(4) == 2 + axis)
            tiles = Tiles(stack, trial.planes, np.r_[corners, inner], trial.displaced)
            outside, inside = tiles.losses(trial.fitted.model).reshape(2, -1)
            width *= z_score(outside - inside) > LIKELY
        margins.append(width)
    return tuple(margins)


def _corrected(trial: _Trial, plane: Plane) -> Array:
    """The plane's masks after the trial's kernel and leak."""
    (*kernel, leak, _), displaced = trial.fitted.model, trial.displaced
    weights = np.reshape(kernel, (2 * displaced.radius + 1, -1, 1))
    weights = weights * (np.abs(weights) > 1e-5)  # The convolution skips zeros.
    moved = ndimage.convolve(displaced.padded(plane.masks), weights)
    top, left = (displaced.reach - shift for shift in displaced.centre)
    moved = moved[top : top + plane.masks.shape[0], left : left + plane.masks.shape[1]]
    return np.asarray(moved + np.float32(leak * plane.open_level))
