"""Draws charts, with no pyplot and whatever the user's matplotlib settings."""

import io
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csimaging.analysis.charts import Chart, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

SUFFIXES = {".png": ["Software"], ".svg": ["Date", "Creator"], ".pdf": ["CreationDate"]}
"""The formats, each with the metadata that is left out so that a chart gives the same bytes."""

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
_DASHES = ((), (5, 2), (1, 2), (6, 2, 1, 2))
_MOST_MARKERS = 12
_PANEL = 4.0, 2.8
_SETTINGS: dict[str, Any] = {
    "axes.edgecolor": "#8a919c",
    "axes.formatter.limits": (-2, 4),
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "font.size": 9.5,
    "grid.color": "#e6e8ec",
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "svg.hashsalt": "csimaging",
    "text.parse_math": False,
}
_lock = threading.Lock()


class Pen(NamedTuple):
    colour: str
    dashes: tuple[int, ...]


RESULT_AND_TRUTH = Pen(_COLOURS[0], ()), Pen(_COLOURS[1], (4, 2))


class Span(NamedTuple):
    """A shaded stretch of the x axis."""

    label: str
    start: float
    stop: float
    colour: str


def pens(chart: Chart) -> dict[str, Pen]:
    """How each label of a chart is drawn."""
    lines = [series for panel in chart.panels for series in panel.series]
    labels = dict.fromkeys(series.label for series in lines if not series.guide)
    return {
        label: Pen(_COLOURS[at % len(_COLOURS)], _DASHES[at // len(_COLOURS) % len(_DASHES)])
        for at, label in enumerate(labels)
    } | {series.label: Pen("#6b7280", (4, 2)) for series in lines if series.guide}


def columns(chart: Chart) -> int:
    """How many panels stand side by side, where there is room."""
    return 3 if len(chart.panels) % 3 == 0 else min(len(chart.panels), 2)


def panel_svg(
    panel: Panel,
    styles: dict[str, Pen],
    size: tuple[float, float] = _PANEL,
    spans: Sequence[Span] = (),
) -> bytes:
    """One panel of `size` inches, without title or legend. Those of one size line up exactly."""
    width, height = size
    with _figure(size) as figure:
        box = 0.8 / width, 0.48 / height, 1 - 0.95 / width, 1 - 0.7 / height
        _draw(axes := figure.add_axes(box), panel, styles)
        for label, start, stop, colour in spans:
            axes.axvspan(start, stop, color=colour, linewidth=0, zorder=0)
            if stop - start > 0.012 * len(label) * (spans[-1].stop - spans[0].start):  # It fits.
                middle, above = (start + stop) / 2, axes.get_xaxis_transform()
                axes.text(middle, 1.02, label, transform=above, ha="center", size=8)
        return _encoded(figure, ".svg")


def chart_file(chart: Chart, suffix: str = ".png") -> bytes:
    """A whole chart, with its titles and legend, in the format of one of the `SUFFIXES`."""
    from matplotlib.lines import Line2D

    styles, across = pens(chart), columns(chart)
    down = math.ceil(len(chart.panels) / across)
    width, height = max(_PANEL[0] * across, 5), (_PANEL[1] + 0.3) * down + 0.7
    with _figure((width, height)) as figure:
        # Fixed margins, since a layout engine would take longer than the drawing.
        sides = {"left": 0.8 / width, "right": 1 - 0.2 / width, "wspace": 0.27}
        figure.subplots_adjust(**sides, bottom=0.9 / height, top=1 - 0.75 / height, hspace=0.42)
        for place, panel in enumerate(chart.panels, 1):
            _draw(figure.add_subplot(down, across, place, title=panel.title), panel, styles)
        figure.suptitle(chart.title, y=1 - 0.12 / height)
        keys = [Line2D([], [], **_line(pen)) for pen in styles.values()]
        # A label that starts with an underscore would be dropped.
        labels = [f" {label}" for label in styles]
        figure.legend(keys, labels, loc="lower center", ncols=4, frameon=False)
        return _encoded(figure, suffix, dpi=130)


@contextmanager
def _figure(size: tuple[float, float]) -> Iterator["Figure"]:
    """A figure to draw and save within the block. Matplotlib's settings are restored after."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with _lock, style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(size)


def _encoded(figure: "Figure", suffix: str, **options: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=suffix[1:], metadata=dict.fromkeys(SUFFIXES[suffix]), **options)
    return file.getvalue()


def _line(pen: Pen) -> dict[str, Any]:
    return {"color": pen.colour, "linestyle": (0, pen.dashes) if pen.dashes else "-"}


def _draw(axes: "Axes", panel: Panel, styles: dict[str, Pen]) -> None:
    from matplotlib.ticker import MaxNLocator

    whole, positive = True, False
    for series in panel.series:
        x, y, pen = np.asarray(series.x), np.asarray(series.y, float), styles[series.label]
        marker = "o" if len(x) <= _MOST_MARKERS and not series.guide else ""
        width = 1.6 if len(x) <= 400 else 0.9
        axes.plot(x, y, marker=marker, markersize=4, linewidth=width, **_line(pen))
        if series.quartiles:
            axes.fill_between(x, *series.quartiles, color=pen.colour, alpha=0.15, linewidth=0)
        whole &= x.dtype.kind in "iu"
        positive |= bool((y > 0).any())
    if panel.log_x:
        axes.set_xscale("log")
        _plain_ticks(axes.xaxis)
    elif whole:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    if panel.log_y and positive:
        axes.set_yscale("log")
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, ylim=panel.y_limits)
    if axes.get_yscale() == "log":
        _plain_ticks(axes.yaxis)


def _plain_ticks(axis: "Axis") -> None:
    """Label a logarithmic axis without mathtext, which is turned off."""
    from matplotlib import ticker

    def label(value: float, _: object) -> str:
        if 1e-3 <= value < 1e4:
            return f"{value:.4g}"
        return np.format_float_scientific(value, 3, trim="-", exp_digits=1).replace("+", "")

    low, high = axis.get_view_interval()
    if high < 8 * low:
        axis.set_major_locator(ticker.MaxNLocator(5))
    else:
        axis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=8)
        )
    axis.set_major_formatter(ticker.FuncFormatter(label))
    axis.set_minor_locator(ticker.NullLocator())
