"""A colour sensor's Bayer mosaic, in the readings of a camera that was not told of it."""

from dataclasses import replace

import numpy as np

from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording

_CELL, _LEAST_CELLS = 8, 12  # The side of the squares that are compared, and how many must agree.
_DIMMEST = 0.1  # Squares below this share of the brightest show no colour.
_CLEARLY = 2.0  # Red or blue must differ from green by this many times what the two greens do,
_LEAST_TINT = 0.03  # and by this share of the green,
_MOST = 0.75  # in this share of the squares.
_UNEVEN = 0.5  # A random mask's light on the four places of a 2×2 varies by less than this share.


def propose(recording: Recording) -> Proposal | None:
    """Warn, since the readings show where green is, but cannot tell red from blue."""
    spec, y, planes = recording.camera.spec, recording.y, recording.camera.planes
    if not (spec and spec.takes("bayer") and "mask" in spec.options and planes) or y.ndim != 2:
        return None
    rows, columns = (side // _CELL for side in y.shape)
    if spec.options.get("bayer") or rows * columns < _LEAST_CELLS:
        return None
    # Identifiability: if the mask favours some places in some frames, motion makes such a pattern.
    shares = [planes[0].masks[i:64:2, j:64:2].mean(axis=(0, 1)) for i, j in np.ndindex(2, 2)]
    if np.ptp(shares, axis=0).max() > _UNEVEN * np.mean(shares):
        return None
    light = np.where(np.isfinite(y), recording.camera.light, 0)
    cells = np.array([np.nan_to_num(y) * light, light**2])[:, : rows * _CELL, : columns * _CELL]
    lit, energy = cells.reshape(2, rows, _CELL // 2, 2, columns, _CELL // 2, 2).sum(axis=(2, 5))
    # The brightness at the top left, top right, bottom left and bottom right of each 2×2.
    levels = (lit / (energy + 1e-300)).transpose(1, 3, 0, 2).reshape(4, -1)
    a, b, c, d = levels[:, levels.mean(axis=0) > _DIMMEST * levels.mean(axis=0).max()]
    for greens, others, order in (((b, c), (a, d), "rggb"), ((a, d), (b, c), "grbg")):
        green = np.mean(greens, axis=0)
        least = np.maximum(_CLEARLY * np.abs(greens[0] - greens[1]), _LEAST_TINT * green)
        coloured = np.count_nonzero(np.abs(others - green).max(axis=0) > least)
        if coloured > max(_LEAST_CELLS, _MOST * len(green)):
            options = {key: it for key, it in spec.options.items() if key != "shape"}
            other = order.translate(str.maketrans("rb", "br"))
            return Proposal(
                fault="The readings carry the 2×2 pattern of a colour sensor's Bayer mosaic.",
                remedy=f"Give --operator {spec.name}:bayer={order}, or bayer={other} if red and "
                "blue then come out exchanged.",
                operator=replace(spec, options=options | {"bayer": order}).built,
                # Where red equals blue, the scene could be a chequerboard of single pixels.
                evidence=np.inf if np.mean(np.abs(others[0] - others[1]) > least) > _MOST else 0.0,
                shared=True,
                final=True,
            )
    return None
