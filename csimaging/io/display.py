"""Scale values for display, quantise them, and lay frames out as a contact sheet."""

import math
from itertools import count

import numpy as np

from csimaging.io.variables import Array

MAX_SHEET_FRAMES = 64


def natural_range(values: Array) -> float:
    """The data range of values that come with none.

    It is 1 or 255 where they reach a quarter of that and stay within it, else their span from zero.
    """
    finite = values[np.isfinite(values)]
    span = float(finite.max(initial=0)) - float(finite.min(initial=0))
    return next((usual for usual in (1.0, 255.0) if usual / 4 <= span <= usual), span or 1.0)


def display_limits(values: Array, data_range: float | None = None) -> tuple[float, float]:
    """The values to show as black and as white.

    With no known range they are the 0.5 and 99.5 percentiles, so hot pixels do not dim the rest.
    """
    if data_range is not None:
        return 0.0, data_range
    # An even sample of a large picture will do. The step is coprime to the last axis, so that it
    # meets every colour or frame.
    step = next(n for n in count(values.size // 2**22 + 1) if math.gcd(n, *values.shape[-1:]) == 1)
    for sample, percentiles in (values.flat[::step], (0.5, 99.5)), (values, (0, 100)):
        if (finite := sample[np.isfinite(sample)]).size:
            black, white = np.percentile(finite, percentiles)
            if black < white:
                return float(black), float(white)
    return 0.0, natural_range(finite)


def quantise(values: Array, limits: tuple[float, float], bits: int = 8) -> Array:
    """8 or 16-bit integers, from black to white between `limits`. NaN is black."""
    black, white = limits
    levels = np.empty(values.shape, f"u{bits // 8}")
    rows = max(2**18 * len(values) // max(values.size, 1), 1)  # Strips spare a large copy.
    for top in range(0, len(values), rows):
        unit = np.nan_to_num((values[top : top + rows].astype(float) - black) / (white - black))
        levels[top : top + rows] = np.rint(unit.clip(0, 1) * (2**bits - 1))
    return levels


def to_8bit(values: Array, data_range: float | None = None) -> Array:
    """Values of any shape as 0..255."""
    return quantise(values, display_limits(values, data_range))


def sheet_frames(frames: int) -> list[int]:
    """The indices of the frames that a contact sheet shows: all, or an evenly spaced choice."""
    return [round(at) for at in np.linspace(0, frames - 1, min(frames, MAX_SHEET_FRAMES))]


def contact_sheet(stack: Array) -> Array:
    """The frames or bands of the last axis side by side, in reading order."""
    from skimage.util import montage

    frames = np.moveaxis(stack[..., sheet_frames(stack.shape[-1])], -1, 0)
    grid = (rows := math.isqrt(len(frames)), math.ceil(len(frames) / rows))
    frames, fill = frames.reshape(*frames.shape[:3], -1), (0,) * math.prod(stack.shape[2:-1])
    sheet = montage(frames, fill=fill, grid_shape=grid, channel_axis=-1)
    return np.asarray(sheet.reshape(*sheet.shape[:2], *stack.shape[2:-1]))
