"""How a result shows itself in a notebook."""

import math
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from io import BytesIO

import numpy as np

from csimaging.core.arrays import Array, Scene
from csimaging.core.errors import labelled
from csimaging.io.colour import cube_picture, is_true_colour
from csimaging.io.display import sheet_frames
from csimaging.io.write import write_frames

_SHOWN_SIDE, _LONGEST_SIDE = 384, 1024


def figure(
    image: Array,
    kind: Scene,
    white: float | None,
    wavelengths: Array | None,
    facts: Iterable[str],
    warnings: Iterable[str],
) -> str:
    """HTML for a picture with its figures below. A video plays, and a cube is shown in colour."""
    lines = [", ".join(facts), *map(labelled, warnings)]
    if kind == "spectral":
        image, white = cube_picture(image, wavelengths), 255
        lines += [] if is_true_colour(wavelengths) else ["The colours are false."]
    picture = _curve(image) if kind == "signal" else _picture(image, kind == "video", white)
    caption = "<br>".join(map(escape, lines))
    return f'<figure style="margin: 0">{picture}<figcaption>{caption}</figcaption></figure>'


def _picture(image: Array, moving: bool, white: float | None) -> str:
    stride = math.ceil(max(image.shape[:2]) / _LONGEST_SIDE)
    image = image[::stride, ::stride]
    stack = image[..., sheet_frames(image.shape[-1])] if moving else image[..., None]
    format, file = "gif" if moving else "png", BytesIO()
    write_frames(file, f".{format}", lambda at: stack[..., at], stack.shape, white, None)
    width = image.shape[1] * max(_SHOWN_SIDE // max(image.shape[:2]), 1)
    return (
        f'<img alt="The reconstruction" width="{width}" style="image-rendering: pixelated" '
        f'src="data:image/{format};base64,{b64encode(file.getvalue()).decode()}">'
    )


def _curve(signal: Array) -> str:
    if signal.ndim > 1 or signal.size > 8 * _LONGEST_SIDE:
        return ""
    heights = 100 * (signal.max() - signal) / (np.ptp(signal) or 1)
    points = " ".join(f"{at},{height:.1f}" for at, height in enumerate(heights))
    return (
        f'<svg width="{_SHOWN_SIDE}" height="120" viewBox="0 -5 {signal.size} 110" '
        f'preserveAspectRatio="none"><polyline points="{points}" fill="none" '
        'stroke="currentColor" vector-effect="non-scaling-stroke"/></svg>'
    )
