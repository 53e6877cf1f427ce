"""Numbers as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from csimaging.analysis.charts import Chart
from csimaging.io.atomic import atomic_write
from csimaging.io.export import safe_cell


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in which text stays text in a spreadsheet, and None is an empty cell."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [safe_cell(cell) if isinstance(cell, str) else cell for cell in row]
        for row in (header, *rows)
    )
    # Without the byte order mark, Excel takes anything but ASCII for its local code page.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    with atomic_write(path) as file:
        file.write(text.getvalue().encode(encoding, "backslashreplace"))


def write_chart_csv(path: str | Path, chart: Chart) -> None:
    """Write a row for every point of a chart."""
    header = "panel", "series", "x_label", "y_label", "x", "y", "lower_quartile", "upper_quartile"
    rows = []
    for panel in chart.panels:
        for series in panel.series:
            spread = series.quartiles or np.full((2, np.size(series.x)), None)
            columns = (np.asarray(column).tolist() for column in (series.x, series.y, *spread))
            labels = panel.title, series.label, panel.x_label, panel.y_label
            rows += [(*labels, *point) for point in zip(*columns, strict=True)]
    write_csv(path, header, rows)
