"""The cells of a comparison, their means over the pictures, and those as a table for a paper."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields
from statistics import fmean

from csimaging.core.arrays import Array, Scene

METHOD = ("operator", "transform", "solver")
_FIGURES = ("psnr_db", "ssim", "holdout_db", "seconds")
_LATEX = {it: f"\\{it}" for it in "#$%&_{}"} | {it: f"{{{it}}}" for it in "[]*"}
_LATEX |= {it: f"\\symbol{{{ord(it)}}}" for it in "\\^~"} | {it: f"${it}$" for it in "<>|"}


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One picture under one method. A cell that failed has an `error` in place of figures."""

    picture: str
    ratio: float
    operator: str
    transform: str
    solver: str
    psnr_db: float | None = None
    ssim: float | None = None
    seconds: float | None = None
    iterations: int | None = None
    error: str | None = None
    holdout_db: float | None = None
    asked: Hashable = field(default=None, compare=False)
    """The flags behind it. Cells that share them are averaged, whatever the defaults came to."""
    # The rest is only for the page's pictures.
    image: Array | None = field(default=None, compare=False)
    truth: Array | None = field(default=None, compare=False)
    kind: Scene = field(default="grey", compare=False)
    data_range: float | None = field(default=None, compare=False)

    def record(self) -> dict[str, object]:
        """Its labels and figures by name."""
        return {it.name: getattr(self, it.name) for it in fields(self) if it.compare}


@dataclass(frozen=True, kw_only=True)
class Mean:
    """One method at one ratio, over so many `pictures`. A figure that any of them lacks is None."""

    ratio: float
    operator: str
    transform: str
    solver: str
    pictures: int
    psnr_db: float | None
    ssim: float | None
    holdout_db: float | None
    seconds: float | None


class Means:
    """The means of the methods that gave a score on every picture that any method scored.

    Attributes:
        by_holdout: Whether the score is the hold-out score. The best method then comes first.
        rows: A `Mean` for each method and ratio.
    """

    def __init__(self, cells: Sequence[Cell]) -> None:
        done = [cell for cell in cells if cell.error is None]
        self.by_holdout = bool(done) and all(cell.holdout_db is not None for cell in done)
        scored = [cell for cell in done if self.score(cell) is not None]
        self.pictures = len({cell.picture for cell in scored})
        groups: dict[Hashable, list[Cell]] = defaultdict(list)
        for cell in scored:
            groups[cell.asked or (cell.ratio, *_method(cell))].append(cell)
        self.rows = [_mean(group) for group in groups.values() if len(group) == self.pictures]
        if self.by_holdout:
            self.rows.sort(key=lambda row: -(row.holdout_db or 0))

    def score(self, scored: Cell | Mean) -> float | None:
        """The figure that methods are ranked by, in dB."""
        return scored.holdout_db if self.by_holdout else scored.psnr_db

    @property
    def caption(self) -> str:
        """What the `table` holds."""
        figures = "hold-out score (dB)" if self.by_holdout else "PSNR (dB) / SSIM"
        return f"Mean {figures} over {self.pictures} file{'s' * (self.pictures != 1)}"

    def table(
        self, text: Callable[[str], str] = str, best: Callable[[str], str] = str
    ) -> list[list[str]]:
        """A header, then a row for each method with a column for each ratio.

        Every label passes through `text`, and the highest score of each ratio through `best`.
        """
        ratios = sorted({row.ratio for row in self.rows})
        figures: dict[tuple[str, ...], dict[float, str]] = defaultdict(dict)
        for row in self.rows:
            rivals = [self.score(it) or 0 for it in self.rows if it.ratio == row.ratio]
            score = f"{self.score(row):.2f}"
            score = best(score) if len(rivals) > 1 and self.score(row) == max(rivals) else score
            ssim = "" if self.by_holdout or row.ssim is None else f" / {row.ssim:.3f}"
            figures[_method(row)][row.ratio] = score + ssim
        header = [*map(str.title, METHOD), *(f"{100 * ratio:.4g}%" for ratio in ratios)]
        return [[*map(text, header)]] + [
            [*map(text, method), *(found.get(ratio, "-") for ratio in ratios)]
            for method, found in figures.items()
        ]

    def markdown(self) -> str:
        """The table in Markdown."""

        def escaped(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))

        header, *rows = self.table(escaped, "**{}**".format)
        lines = (f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
        return f"{self.caption}.\n\n{''.join(lines)}"

    def latex(self) -> str:
        """The table as a LaTeX tabular, which needs no package."""

        def escaped(text: str) -> str:
            return " ".join(text.split()).translate(str.maketrans(_LATEX))

        table = self.table(escaped, "\\textbf{{{}}}".format)
        header, *rows = (f"{' & '.join(row)} \\\\" for row in table)
        columns = "l" * len(METHOD) + "r" * (len(table[0]) - len(METHOD))
        lines = f"% {self.caption}.", f"\\begin{{tabular}}{{{columns}}}", "\\hline", header
        return "\n".join([*lines, "\\hline", *rows, "\\hline", "\\end{tabular}\n"])


def _method(row: Cell | Mean) -> tuple[str, ...]:
    return tuple(getattr(row, key) for key in METHOD)


def _mean(cells: list[Cell]) -> Mean:
    def label(key: str) -> str:
        names = {getattr(cell, key) for cell in cells}
        return names.pop() if len(names) == 1 else "default"

    def figure(key: str) -> float | None:
        values = [getattr(cell, key) for cell in cells]
        return None if None in values else fmean(values)

    return Mean(
        ratio=round(fmean(cell.ratio for cell in cells), 12),
        pictures=len(cells),
        **{key: label(key) for key in METHOD},  # type: ignore[arg-type]
        **{key: figure(key) for key in _FIGURES},  # type: ignore[arg-type]
    )
