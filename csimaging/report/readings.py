"""What a camera recorded, beside what calibration made of it."""

from collections.abc import Sequence

import numpy as np

from csimaging.analysis.charts import Chart, Panel
from csimaging.core.arrays import Array
from csimaging.io import display
from csimaging.report import page, viewer
from csimaging.report.markup import Content, tag

_RAW, _CALIBRATED, _CHANGE = "As recorded", "After calibration", "Change"
_MOST_LINES = 3
_EVEN = 0.01
"""A change that varies by less than this share of itself is the same for every reading."""


def section(raw: Array, calibrated: Array | None, corrections: Sequence[str]) -> Content:
    """A sensor's readings as pictures, and a detector's as lines."""
    versions = {_RAW: np.atleast_1d(np.squeeze(raw)).astype(float)}
    if calibrated is not None:
        after = np.atleast_1d(np.squeeze(calibrated))
        if not np.array_equal(np.float32(raw).ravel(), np.float32(after).ravel(), equal_nan=True):
            versions[_CALIBRATED] = after
            if after.shape == versions[_RAW].shape:
                versions[_CHANGE] = after - versions[_RAW]
    remark = _take_even_change(versions)
    show = _pictures if all(map(_is_picture, versions.values())) else _lines
    untouched = None if len(versions) > 1 else tag("p", "No correction was applied.")
    done = tag("ul", [tag("li", it) for it in corrections], class_="corrections")
    return page.section(
        "Readings and calibration", show(versions), remark, done if corrections else untouched
    )


def _take_even_change(versions: dict[str, Array]) -> Content:
    """Put into words a change that is the same everywhere, in place of a flat picture."""
    change = versions.get(_CHANGE, np.empty(0))
    known = change[np.isfinite(change)]
    if not (known.size and np.ptp(known) < _EVEN * np.abs(known).max()):
        return None
    del versions[_CHANGE]
    if known.size < np.isfinite(versions[_RAW]).sum():  # The picture is kept for those left out.
        versions[_CHANGE] = 0 * change
    return tag("p", f"Every reading changed by {known.mean():+.4g}.")


def _is_picture(values: Array) -> bool:
    sides = values.shape[:2]
    return len(sides) == 2 and min(sides) >= max(16, max(sides) / 8, *values.shape[2:])


def _pictures(versions: dict[str, Array]) -> Content:
    planes = {
        name: it if it.shape[2:] == (3,) else it.reshape(*it.shape[:2], -1)[..., 0]
        for name, it in versions.items()
    }
    size, figures = viewer.fitted(planes[_RAW].shape, 24), []
    for name, values in planes.items():
        if name == _CHANGE:
            amount = np.abs(np.atleast_3d(values)).mean(axis=2)
            left_out = np.isnan(amount) & ~np.isnan(np.atleast_3d(planes[_RAW])).any(axis=2)
            (address,), key = viewer.heat_maps([np.where(left_out, np.inf, amount)], size)
            caption = ("Size of the change", key) if np.any(amount > 0) else ("Left out", None)
            figures.append(viewer.picture(caption[0], address, caption[1]))
        else:
            black, white = display.display_limits(values)
            address = viewer.png_uri(display.quantise(values, (black, white)), size)
            figures.append(
                viewer.picture(name, address, tag("span", f"{black:.4g} to {white:.4g}"))
            )
    return tag("div", figures, class_=f"gallery readings {viewer.rendering(size)}")


def _lines(versions: dict[str, Array]) -> Content:
    panels, beyond = [], False
    for name, values in versions.items():
        lines = {"Readings": values.ravel()}
        if values.ndim == 2 and values.shape[1] <= _MOST_LINES:
            lines = {f"Column {at}": column for at, column in enumerate(values.T, 1)}
        elif values.ndim == 2 and len(values) > values.shape[1]:
            lines = {f"Mean of {values.shape[1]} columns": values.mean(axis=1)}
        # The first reading of a scan can be a thousand times the others, and would flatten them.
        shown = np.concatenate(list(lines.values()))
        low, high = display.display_limits(shown)
        low, high = 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low
        cut = name != _CHANGE and bool(np.any((shown < low) | (shown > high)))
        beyond |= cut
        series = [viewer.thinned(label, line) for label, line in lines.items()]
        panels.append(
            Panel(name, "Reading", "Value", series, y_limits=(low, high) if cut else None)
        )
    caption = "A few readings lie far from the rest, and run off the plot." if beyond else ""
    return page.panels(Chart("", panels, caption))
