"""A scene on a page: its pictures, the before/after slider and the slider over frames."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.core.arrays import Array, Scene
from csimaging.io import display
from csimaging.io.encoders import FRAMES_A_SECOND
from csimaging.report import plots
from csimaging.report.markup import Content, Html, data_uri, tag

BEFORE, RESULT, TRUTH, ERROR = "Before", "Result", "Truth", "Error"

_MOST_FRAMES = 48
_MOST_BYTES = 13 * 10**6
"""The limit on all of a page's pictures before compression. Larger ones are reduced to fit."""
_LONGEST_SIDE = 1600
_MOST_SAMPLES = 2000
_SIGNAL_SIZE = 5.2, 3.2


@dataclass(frozen=True)
class _Layer:
    """Before, Result, Truth or Error, as a data URI for each of its frames."""

    name: str
    pictures: list[str]
    key: Content = None


def view(
    layers: dict[str, Array], kind: Scene, data_range: float | None, wavelengths: Array | None
) -> Content:
    """Show the `RESULT` beside those of `BEFORE` and `TRUTH` that are among `layers`."""
    if kind == "signal":
        return _viewer(_signals(layers), "signal")
    shape = layers[RESULT].shape
    stacked = kind in ("video", "spectral")
    count = shape[-1] if stacked else 1
    shown = [round(at) for at in np.linspace(0, count - 1, min(count, _MOST_FRAMES))]
    frames = {
        name: [values[..., at] for at in shown if at < values.shape[-1]] if stacked else [values]
        for name, values in layers.items()
    }
    size = fitted(shape, len(shown) * (len(frames) + 1) * math.prod(frames[RESULT][0].shape[2:]))
    word = "Band" if kind == "spectral" else "Frame"
    remarks = []
    if len(shown) < count:
        remarks.append(f"{len(shown)} of the {count:,} {word.lower()}s are shown, evenly spaced.")
    if size != (shape[1], shape[0]):
        remarks.append(f"Pictures are reduced from {shape[0]}×{shape[1]} to {size[1]}×{size[0]}.")
    captions = [f"{word} {at + 1} of {count}" for at in shown] if count > 1 else []
    if wavelengths is not None and captions:
        captions = [
            f"{it}, {wavelengths[at]:.4g} nm" for it, at in zip(captions, shown, strict=True)
        ]
    return [
        _viewer(_pictures(frames, data_range, size), rendering(size), captions, size[0] / size[1]),
        tag("p", " ".join(remarks), class_="aside") if remarks else None,
    ]


def png_uri(pixels: Array, size: tuple[int, int] | None = None, palette: bytes = b"") -> str:
    """8-bit pixels as a PNG data URI, reduced to the width and height `size`."""
    from PIL import Image

    picture = Image.fromarray(pixels)
    picture = picture.resize(size or picture.size, Image.Resampling.BOX)
    if palette:
        picture.putpalette(palette)
    file = io.BytesIO()
    picture.save(file, "png")
    return data_uri(file.getvalue(), "png")


def rendering(size: tuple[int, int]) -> str:
    """The CSS class for pictures of this size: small ones show their pixels as squares."""
    return "pixels" if max(size) <= 128 else "smooth"


def fitted(shape: tuple[int, ...], planes: int) -> tuple[int, int]:
    """The width and height at which so many grey pictures of this shape fit in a page."""
    height, width = shape[:2]
    scale = min(
        1, math.sqrt(_MOST_BYTES / (planes * height * width)), _LONGEST_SIDE / max(shape[:2])
    )
    return max(round(width * scale), 1), max(round(height * scale), 1)


def _sample(frames: Sequence[Array]) -> Array:
    """Enough of the frames' values to choose their black and white from."""
    stride = max(1, math.isqrt(len(frames) * frames[0].size // 10**6))
    return np.array([frame[::stride, ::stride] for frame in frames])


def _pictures(
    frames: dict[str, list[Array]], data_range: float | None, size: tuple[int, int]
) -> list[_Layer]:
    limits = display.display_limits(_sample(frames.get(TRUTH, frames[RESULT])), data_range)
    layers = []
    for name, pictures in frames.items():
        # A back-projection is much darker than the scene, so it gets limits of its own.
        ends = display.display_limits(_sample(pictures)) if name == BEFORE else limits
        layers.append(_Layer(name, [png_uri(display.quantise(x, ends), size) for x in pictures]))
    if TRUTH in frames:
        pairs = zip(frames[RESULT], frames[TRUTH], strict=False)
        layers.append(_Layer(ERROR, *heat_maps([_difference(*pair) for pair in pairs], size)))
    return layers


def _difference(result: Array, truth: Array) -> Array:
    error: Array = np.abs(np.subtract(result, truth, dtype=np.float32))
    return error.mean(axis=2) if error.ndim == 3 else error


def heat_maps(errors: list[Array], size: tuple[int, int]) -> tuple[list[str], Html]:
    """Pictures of how large some differences are, and the key to their colours."""
    from matplotlib import colormaps

    top = display.display_limits(_sample(errors))[1]
    palette = colormaps["magma"](np.arange(256), bytes=True)[:, :3].tobytes()
    ramp = png_uri(np.arange(256, dtype=np.uint8)[None], palette=palette)
    key = tag("span", "0", tag("img", src=ramp, alt="to"), f"≥ {top:.3g}", class_="ramp")
    return [png_uri(display.quantise(e, (0, top)), size, palette) for e in errors], key


def picture(caption: str, address: str, key: Content = None) -> Html:
    return tag("figure", tag("img", src=address, alt=caption), tag("figcaption", caption, key))


def _signals(layers: dict[str, Array]) -> list[_Layer]:
    lines = {name: thinned(name, values.ravel()) for name, values in layers.items()}
    everything = np.concatenate([np.asarray(series.y) for series in lines.values()])
    low, high = (
        float(end(everything[np.isfinite(everything)], initial=0)) for end in (np.min, np.max)
    )
    margin = 0.05 * (high - low) or 1.0
    panels = [
        Panel(name, "Sample", "Value", [series], y_limits=(low - margin, high + margin))
        for name, series in lines.items()
    ]
    if TRUTH in layers:
        error = thinned(ERROR, layers[RESULT].ravel() - layers[TRUTH].ravel().astype(float))
        panels.append(Panel(ERROR, "Sample", "Result − truth", [error]))
    styles = plots.pens(Chart("", panels))
    return [
        _Layer(panel.title, [data_uri(plots.panel_svg(panel, styles, _SIGNAL_SIZE), "svg+xml")])
        for panel in panels
    ]


def thinned(label: str, values: Array) -> Series:
    """A signal cut down to the extremes of short stretches, so that no spike is lost."""
    stretch = math.ceil(2 * len(values) / _MOST_SAMPLES)
    rows = np.pad(values, (0, -len(values) % stretch), "edge").reshape(-1, stretch)
    starts = stretch * np.arange(len(rows))
    kept = np.unique(np.r_[0, starts + rows.argmin(1), starts + rows.argmax(1), len(values) - 1])
    return Series(label, kept, values[kept])


def _viewer(
    layers: list[_Layer],
    style: str,
    captions: Sequence[str] = (),
    aspect: float = _SIGNAL_SIZE[0] / _SIGNAL_SIZE[1],
) -> Html:
    """Every frame is in the page once. page.js shows one, and copies it to the slider."""
    figures = [
        tag(
            "figure",
            [
                tag("img", src=address, alt=layer.name, hidden=at > 0, class_="frame")
                for at, address in enumerate(layer.pictures)
            ],
            tag("figcaption", layer.name, layer.key),
            data_layer=layer.name,
        )
        for layer in layers
    ]
    others = [layer.name for layer in layers if layer.name in (BEFORE, TRUTH)]
    return tag(
        "div",
        _frame_slider(captions) if captions else None,
        _wipe(others) if others else None,
        tag("div", figures, class_="gallery"),
        class_=f"viewer {style}",
        style=f"--aspect: {aspect:.4f}",
    )


def _wipe(others: list[str]) -> Html:
    stage = tag(
        "div",
        tag("img", id="after", alt=RESULT),
        tag("img", id="before", alt="What the result is compared with"),
        tag("input", id="wipe", type="range", step="any", aria_label="Divide before from after"),
        class_="stage",
    )
    choice = tag("select", [tag("option", name) for name in others], aria_label="Compare with")
    caption = tag("figcaption", choice, tag("span", "Drag to compare"), tag("b", RESULT))
    return tag("figure", stage, caption, class_="wipe scripted")


def _frame_slider(captions: Sequence[str]) -> Html:
    return tag(
        "div",
        tag("button", "Play", id="play", type="button", data_milliseconds=1000 // FRAMES_A_SECOND),
        tag("input", id="frame", type="range", max=len(captions) - 1, value=0, aria_label="Frame"),
        tag("output", captions[0], data_captions="|".join(captions), aria_live="off"),
        class_="frames scripted",
    )
