"""From samples as a file stores them to the picture that a viewer shows."""

from collections.abc import Sequence

import numpy as np

from csimaging.io.variables import Array, Kind

ALPHA_NOTE = "The picture is partly transparent. Its alpha channel is ignored."
LAST_AXIS_NOTE = "The last axis of the saved array is short, so it is taken to count the frames."
_GAP_INTERVALS = 1.6
"""A step longer than this many frame intervals is a gap. One dropped frame makes it 2."""


def frames_are_last(shape: tuple[int, ...]) -> bool:
    """Whether an array that was saved with unnamed axes is H×W×T rather than T×H×W.

    It is if its third side is at most half of the first two, which also make the squarer picture.
    """
    if len(shape) < 3:
        return False
    first, second, third = shape[:3]
    return 2 * third <= min(first, second) and first / second < second / third


def upright(pixels: Array, orientation: int) -> Array:
    """Apply an EXIF or TIFF orientation, 1 to 8."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


def gap_notes(times: Sequence[float], start: float | None = None) -> list[str]:
    """A note if the frames' start `times`, counted from `start`, show dropped frames."""
    if len(times) < 3 or (usual := np.quantile(np.diff(times), 0.25)) <= 0:
        return []
    steps = np.diff(times, prepend=(times[0] if start is None else start) - usual) / usual
    if not (gaps := np.flatnonzero(steps > _GAP_INTERVALS)).size:
        return []
    return [
        f"The timing shows {(steps[gaps] - 1).round().sum():,.0f} dropped or repeated frames, the "
        f"first before frame {gaps[0] + 1}. They are not filled in, so later frames move up."
    ]


def is_grey(colours: Array) -> bool:
    """Whether red, green and blue, on the last axis, are the same everywhere."""
    return bool((colours == colours[..., :1]).all())


def cmyk_to_rgb(inks: Array, white: float) -> Array:
    """The plain conversion, with no colour profile."""
    rgb = (white - inks[..., :3].astype(np.float32)) * (1 - inks[..., 3:4] / np.float32(white))
    return np.asarray(rgb if inks.dtype.kind == "f" else rgb.round(), inks.dtype)


def picture_kind(frame: Array, count: int) -> Kind:
    """What `count` frames like `frame` are."""
    if count > 1:
        return "video"
    if frame.ndim == 2:
        return "grey"
    return "colour" if frame.shape[-1] == 3 else "spectral"
