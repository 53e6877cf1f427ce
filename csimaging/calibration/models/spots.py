"""Pixels of a sensor that read far more than their neighbours predict.

A hot pixel makes such a spot, and so does a point of light. But light comes through the mask, so
its spots are dimmer where the mask is. A hot pixel's are not.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from csimaging.calibration.evidence import ROUNDING, outlier_limit
from csimaging.core.arrays import Array, length

_SUSPECT = 4
"""How far a spot stands out, in mean absolute errors of its neighbours."""

_HALO = 0.4
"""A lens spreads more than this share of a point over the eight pixels around it."""

_HARMLESS = 0.1
"""A spot below this share of a bright reading is ignored."""

_ALONE = 0.75
"""The share of the spots, by size, that must have no halo. Among many points, a few seem so."""

_BRIGHTER = 1.3
"""A scene's highlights are seldom this many times as bright as its extended parts."""

_LEAST_ODDS = 5, 2
"""The log-odds that hot pixels need against points of light: as a rule, and if `_BRIGHTER`."""

_TOSS_UP = -1
"""Above these log-odds, the mask does not clearly dim the spots."""

_GLARING, _DISTINCT = 5.0, 5.0
"""A spot this many times a bright reading is no point of light, unless the mask dims it, or the
picture's contrast is below so many times its noise, as in a field of stars."""

_CONTRAST, _MOST_LIGHT = 0.1, 0.5
"""The spots are the scene if the picture beside them has less contrast than this, or if they hold
more light than this share of its own."""

_CLUSTER, _ROW = 2, 9
"""A hot pixel touches at most so many others. Spots within a square of that side form a row."""

_LEAST_LIGHT = 0.05
"""A closed part of the mask is taken to pass this share of the mean light."""


class _Errors(NamedTuple):
    """Arrays of rows × columns × channels that say how each reading compares with its neighbours.

    `excess` is the reading less its prediction, and `usual` the size of that nearby. `level` is the
    local brightness of the scene, and `top` the greatest of any extended part.
    """

    excess: Array
    usual: Array
    level: Array
    top: float


@dataclass(frozen=True)
class Spots:
    """Finds the spots in snapshots of one camera.

    Attributes:
        light: The snapshot of a flat scene.
        planes: The index of each channel or mosaic colour, within which neighbours are alike.
    """

    light: Array
    planes: tuple[tuple[slice, slice, int], ...]

    def hot(self, y: Array) -> Array:
        """Where a spot stands alone, or is brighter than anything extended in the scene."""
        errors = self._errors(y)
        suspect = self._suspect(errors)
        bright = suspect & (errors.excess > (_BRIGHTER * errors.top - errors.level) * self._light)
        hot = self._lone(errors, suspect) | (bright & (_sum_around(suspect, 3).round() <= _CLUSTER))
        return np.asarray(hot.reshape(y.shape))

    def evidence_of_hot_pixels(self, y: Array) -> float:
        """The z-score by which the spots do not behave like light, or zero if they may be light."""
        excess, _, level, top = errors = self._errors(y)
        suspect = self._suspect(errors)
        lone = self._lone(errors, suspect)
        if not (lone & (excess > (top - level) * self._light)).any():
            return 0.0
        low, high = np.array([np.quantile(level[at], [0.05, 0.95]) for at in self.planes]).T
        noise = np.median(errors.usual) / self.light.mean()
        is_blank = (high - low <= np.maximum(_CONTRAST * high, 2 * noise)).all()
        if is_blank or excess[suspect].sum() > _MOST_LIGHT * np.abs(level * self._light).sum():
            return 0.0
        # A point that moves, or whose colours a prism spreads, makes a row of spots.
        by_chance = 1 - (1 - suspect.mean()) ** (_ROW**2 - 1)
        in_rows = np.mean(_sum_around(suspect, _ROW)[lone].round() > 0) > (1 + by_chance) / 2
        if in_rows or length(excess[lone]) < _ALONE * length(excess[suspect]):
            return 0.0
        # The log-odds of hot pixels, whose sizes vary more, not less, when divided by the light.
        light = np.maximum(self._light[lone], _LEAST_LIGHT * self.light.mean())
        sizes = np.array([excess[lone], excess[lone] + np.maximum(level[lone], 0) * light])
        as_light, as_hot = (np.log(sizes / dimming).var(axis=1).min() for dimming in (light, 1))
        odds = light.size / 2 * math.log((as_light + 1e-3) / (as_hot + 1e-3))
        is_glaring = (sizes[1] > _GLARING * top * light).any()
        if odds > _TOSS_UP and is_glaring and (high - low > _DISTINCT * noise).any():
            return math.inf
        are_brighter = np.median(sizes[1] / light) > _BRIGHTER * top
        return 2 * math.sqrt(odds) if odds > _LEAST_ODDS[int(are_brighter)] else 0.0

    @property
    def _light(self) -> Array:
        return self.light.reshape(*self.light.shape[:2], -1)

    def _errors(self, y: Array) -> _Errors:
        y = y.reshape(self._light.shape)
        fields, top = np.zeros((3, *y.shape), np.float32), 0.0
        unit = np.abs(y).max(where=np.isfinite(y), initial=0) or 1
        for index in self.planes:
            readings, light = (y[index] / unit).astype(np.float32), self._light[index]
            usable = np.isfinite(readings)
            excess, usual, level = _against_neighbours(readings, light, usable)
            # A spot spoils its neighbours' predictions, so look again without the suspects.
            if (suspect := excess > _SUSPECT * usual).any():
                excess, usual, level = _against_neighbours(readings, light, usable & ~suspect)
            fields[:, *index] = excess, usual, level
            top = max(top, float(np.quantile(level[::2, ::2], 0.999)))
        return _Errors(fields[0], fields[1], fields[2], top)

    def _suspect(self, errors: _Errors) -> Array:
        least = np.maximum(_SUSPECT * errors.usual, _HARMLESS * errors.top * self.light.mean())
        return np.asarray(errors.excess > least)

    def _lone(self, errors: _Errors, suspect: Array) -> Array:
        """The `suspect` readings that are outliers, and have no halo."""
        if not suspect.any():
            return suspect
        scores = errors.excess / errors.usual
        outlying = scores > outlier_limit(scores.ravel()[:: 1 + scores.size // 2**13])
        return np.asarray(
            suspect & outlying & (_sum_around(errors.excess, 3) < _HALO * errors.excess)
        )


def _against_neighbours(y: Array, light: Array, usable: Array) -> tuple[Array, Array, Array]:
    """The fields of `_Errors` for one plane, from each reading's `usable` neighbours."""
    known, weight = np.where(usable, y, 0), light * usable
    energy = _sum_around(weight * light, 5)
    level = _sum_around(known * light, 5) / (energy + (1e-3 * energy.mean() or 1))
    excess = np.nan_to_num(y - level * light, posinf=0, neginf=0)
    usual = _sum_around(np.abs(excess) * usable, 7) / np.maximum(_sum_around(usable, 7), 1)
    # The scene's own detail comes through in proportion to the light.
    usual *= np.maximum(light / (light.mean() or 1), 1)
    return excess, np.maximum(usual, ROUNDING), level


def _sum_around(values: Array, side: int) -> Array:
    """The sum over a square about each pixel, without the pixel itself."""
    values = values.astype(np.float32, copy=False)
    total = side**2 * uniform_filter(values, (side, side, 1)[: values.ndim], mode="constant")
    return np.asarray(total - values)
