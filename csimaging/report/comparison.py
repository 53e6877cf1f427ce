"""The page that compares methods."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.core.arrays import Array
from csimaging.io import display
from csimaging.io.colour import cube_picture
from csimaging.report import page, viewer
from csimaging.report.markup import Content, tag
from csimaging.report.means import METHOD, Cell, Mean, Means
from csimaging.report.tables import write_csv

_MOST_ROWS = 12


@dataclass(frozen=True, kw_only=True)
class ComparisonReport:
    """Cells in the order in which to list them."""

    cells: Sequence[Cell]
    planned: int = 0
    """How many cells there were to be. With fewer, the page is marked as partial."""
    warnings: Sequence[str] = ()
    command: str | None = None
    settings: Mapping[str, object] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """What a reader must know to judge the figures."""
        count, notes = len(self.cells), []
        if count < self.planned:
            notes.append(f"Partial result: only {count} of {self.planned} cells were run.")
        if failed := sum(cell.error is not None for cell in self.cells):
            notes.append(f"{failed} of {count} cells failed. The table gives the reasons.")
        return [*notes, *self.warnings]

    def write(self, path: str | Path) -> None:
        """Write the page atomically, replacing what is there."""
        chart = self.chart()
        page.write_page(
            path,
            "Comparison",
            "Methods compared",
            page.notices(self.notes),
            page.section(chart.title, page.panels(chart)) if chart else None,
            self._means(),
            self._pictures(),
            page.section("All cells", self._table()),
            page.provenance(self.command, self.settings),
        )

    def write_csv(self, path: str | Path) -> None:
        """Write a row for each cell, with a column for each of its labels and figures."""
        names = [column.name for column in fields(Cell) if column.compare]
        write_csv(path, names, ([getattr(cell, name) for name in names] for cell in self.cells))

    def chart(self) -> Chart | None:
        """The mean score against ratio and time, or None if no method scored every picture."""
        means, lines = self.means, defaultdict(list)
        for row in sorted(means.rows, key=lambda row: row.ratio):
            if math.isfinite(score := means.score(row) or 0):
                lines[self._label(row)].append((100 * row.ratio, score, row.seconds))
        if not lines:
            return None
        points = {label: np.array(line, float).T for label, line in lines.items()}
        by_ratio = [Series(label, it[0], it[1]) for label, it in points.items()]
        by_time = [Series(label, it[2], it[1]) for label, it in points.items()]
        timed = any((it[2] > 0).any() for it in points.values())
        name, unit = self._score_name, f"{self._score_name} (dB)"
        panels = [
            Panel(f"{name} against ratio", "Measurements (% of pixels)", unit, by_ratio),
            Panel(f"{name} against time", "Seconds", unit, by_time, log_x=timed),
        ]
        caption = "Each point is one method at one ratio."
        if means.pictures > 1:
            caption += f" It is the mean of {means.pictures} files, and left out if one is missing."
        has_ratios = not means.by_holdout or len({row.ratio for row in means.rows}) > 1
        return Chart("Quality and time", panels if has_ratios else panels[1:], caption)

    @cached_property
    def means(self) -> Means:
        """Over the pictures, for each method and ratio."""
        return Means(self.cells)

    @property
    def _score_name(self) -> str:
        return "Hold-out" if self.means.by_holdout else "PSNR"

    def _label(self, row: Cell | Mean) -> str:
        """What sets a method apart from the others."""
        rows = self.cells if isinstance(row, Cell) else self.means.rows
        varied = [key for key in METHOD if len({getattr(it, key) for it in rows}) > 1]
        return " · ".join(getattr(row, key) for key in varied or METHOD)

    def _means(self) -> Content:
        header, *rows = self.means.table()
        if not rows or self.means.pictures < 2:
            return None
        return page.section(self.means.caption, page.table(header, rows, "cells"))

    def _pictures(self) -> Content:
        """A row for each picture and ratio: the truth, and then what each method made of it."""
        groups: dict[tuple[str, float], list[Cell]] = defaultdict(list)
        for cell in self.cells:
            if cell.image is not None and cell.kind != "signal":
                groups[cell.picture, cell.ratio].append(cell)
        rows = list(groups.values())[:_MOST_ROWS]
        planes = 3 * sum(len(cells) + 1 for cells in rows)
        shown = [self._row(cells, planes) for cells in rows]
        if len(groups) > len(rows):
            shown.append(tag("p", f"Only the first {len(rows)} rows are shown.", class_="aside"))
        return page.section("Side by side", shown) if rows else None

    def _row(self, cells: list[Cell], planes: int) -> Content:
        first = cells[0]
        scenes: list[tuple[str, Array | None, str | None]] = [("Truth", first.truth, None)]
        scenes += [
            (self._label(it), it.image, page.number(self.means.score(it), ".2f", "dB"))
            for it in cells
        ]
        stills = [(name, _still(it, first), score) for name, it, score in scenes if it is not None]
        size = viewer.fitted(stills[0][1].shape, planes)
        figures = [
            viewer.picture(name, viewer.png_uri(pixels, size), score and tag("b", score))
            for name, pixels, score in stills
        ]
        part = {"video": ", middle frame", "spectral": ", in false colour"}.get(first.kind, "")
        return (
            tag("h3", f"{first.picture} at {100 * first.ratio:.4g}%{part}"),
            tag("div", figures, class_=f"gallery side-by-side {viewer.rendering(size)}"),
        )

    def _table(self) -> Content:
        best: dict[tuple[str, float], float] = defaultdict(lambda: -math.inf)
        for cell in self.cells:
            if (score := self.means.score(cell)) is not None:
                best[cell.picture, cell.ratio] = max(best[cell.picture, cell.ratio], score)
        figures = self._score_name, "SSIM", "Time", "Iterations"
        rows = [
            (
                cell.picture,
                f"{100 * cell.ratio:.4g}%",
                *(getattr(cell, key) for key in METHOD),
                *_figures(cell, self.means.score(cell), best[cell.picture, cell.ratio]),
            )
            for cell in self.cells
        ]
        header = "Picture", "Ratio", *map(str.title, METHOD), *figures
        remark = "The best score for each picture and ratio is in bold."
        return tag("p", remark, class_="aside"), page.table(header, rows, "cells")


def _still(scene: Array, cell: Cell) -> Array:
    """One 8-bit picture of a scene like the cell's."""
    if cell.kind == "spectral":
        return cube_picture(scene)
    if cell.kind != "colour" and scene.ndim > 2:
        scene = scene[..., scene.shape[-1] // 2]
    return display.to_8bit(scene, cell.data_range)


def _figures(cell: Cell, score: float | None, best: float) -> list[Content]:
    if cell.error is not None:
        return [tag("span", f"Failed: {cell.error}", class_="failed")]
    return [
        tag("b" if score == best else "span", page.number(score, ".2f", "dB")),
        page.number(cell.ssim, ".3f"),
        page.duration(cell.seconds),
        page.number(cell.iterations, ","),
    ]
