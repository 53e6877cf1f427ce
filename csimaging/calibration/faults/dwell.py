"""A sliding mask that lingers at the ends of its travel, so that those frames get more light.

A stage slows down where it turns. Whatever stands still then looks brighter in the first or last
frames, all over the picture.
"""

import math

import numpy as np
from scipy.ndimage import convolve1d

from csimaging.calibration.models.coding import Plane, with_masks
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array
from csimaging.core.operator import scene_kind

_END = 2
"""The frames at each end in which a stage may be slow."""
_TILE = 16
"""The side of the squares of readings that are taken to be plain."""
_LEAST_TILES, _MOST_ALONG_A_SIDE = 8, 16
_LEAST_EXCESS, _MOST_EXCESS = 0.1, 0.6
"""Over the usual exposure: the least that shows, and the most that a stage adds, unlike a flash."""
_CLEAR = 1.5
"""The excess must be so many times the change in the middle frames, and the spread among tiles."""


def propose(recording: Recording) -> Proposal | None:
    """Weigh the masks of the end frames by their exposure, in a mask that has proved inexact."""
    camera = recording.camera
    if not camera.is_corrected or scene_kind(recording.operator) != "video" or not camera.planes:
        return None
    plane = camera.planes[0]
    frames, side = plane.masks.shape[2], min(plane.of(recording.y).shape)
    if not (plane.translated and len(plane.layers) == frames > 3 * _END and side >= _TILE):
        return None
    if len(courses := _time_courses(plane, recording.y)) < _LEAST_TILES:
        return None
    # Imported late, as SciPy's sparse and banded solvers are needed only for a correction.
    from csimaging.calibration.models.remasked import Remasked

    # Neighbouring masks are alike, so only the mean over a few frames is well determined.
    courses = convolve1d(courses, [0.25, 0.5, 0.25], mode="nearest")
    courses /= courses[:, _END:-_END].mean(axis=1, keepdims=True)
    low, exposures, high = np.quantile(courses, [0.25, 0.5, 0.75], axis=0).astype(np.float32)
    end = 0 if exposures[0] > exposures[-1] else -1
    excess, spread = float(exposures[end] - 1), float(high[end] - low[end])
    # Identifiability: a fade or a flash shows in the middle too, and an object in few tiles.
    unsteady = max(np.ptp(exposures[_END:-_END]), spread)
    if not max(_LEAST_EXCESS, _CLEAR * unsteady) < excess < _MOST_EXCESS:
        return None
    planes = with_masks(camera.planes, lambda it: it.masks * exposures)
    return Proposal(
        fault=f"The {'last' if end else 'first'} frame gets {excess:.0%} more light than the "
        "middle ones, as it does when the mask slows down to turn.",
        action="The exposure of the frames is evened out.",
        remedy="Expose only while the mask moves at a steady speed.",
        operator=Remasked(recording.operator, planes),
        evidence=excess * math.sqrt(len(courses)) / (spread or 1e-9),
        shared=True,
    )


def _time_courses(plane: Plane, y: Array) -> Array:
    """Tiles×frames: each frame's brightness over their mean, in the half of tiles that fit best."""
    y = plane.of(y)
    rows, columns = np.ix_(*map(_lines_of_tiles, y.shape))
    down, across, shares = plane.sources(rows, columns)
    masks = shares * plane.masks[down, across, plane.layers]
    # The brightness of a tile may slope each way, and the readings may have a dark level.
    ramps = np.moveaxis(np.indices(masks.shape[:2]), 0, 2) % _TILE / (_TILE - 1) - 0.5
    slopes, ones = ramps * masks.sum(axis=2, keepdims=True), np.ones(masks.shape[:2])
    table = np.dstack([masks, slopes, ones, y[rows, columns]])
    table = np.where(np.isfinite(table[..., -1:]), table, 0)
    tiles = table.reshape(len(rows) // _TILE, _TILE, -1, _TILE, table.shape[2]).swapaxes(1, 2)
    tiles = tiles.reshape(-1, _TILE**2, table.shape[2])
    terms, readings = tiles[..., :-1], tiles[..., -1:]
    fits = np.linalg.pinv(terms) @ readings
    courses = fits[:, : masks.shape[2], 0]
    brightness = courses.mean(axis=1)
    misfits = np.linalg.norm(readings - terms @ fits, axis=(1, 2))
    lit = np.flatnonzero(brightness > 0)
    plainest = lit[np.argsort(misfits[lit] / np.linalg.norm(readings[lit], axis=(1, 2)))]
    plainest = plainest[: len(plainest) // 2]
    return np.asarray(courses[plainest] / brightness[plainest, None])


def _lines_of_tiles(side: int) -> Array:
    """The rows or columns of some tiles that are spread evenly along a side."""
    firsts = np.linspace(0, side - _TILE, min(side // _TILE, _MOST_ALONG_A_SIDE)).astype(int)
    return np.ravel(np.add.outer(firsts, np.arange(_TILE)))
