"""Charts as plain numbers. `csimaging.report` draws them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Series:
    """One line. Within a chart, lines with the same label look the same."""

    label: str
    x: ArrayLike
    y: ArrayLike
    quartiles: tuple[ArrayLike, ArrayLike] | None = None
    guide: bool = False
    """Whether it is there to compare with, and so is drawn in dashed grey."""

    @classmethod
    def of_draws(cls, label: str, x: ArrayLike, draws: ArrayLike) -> "Series":
        """The median and quartiles of `draws`, which has a row for each draw."""
        low, median, high = np.percentile(np.asarray(draws, float), (25, 50, 75), axis=0)
        return cls(label, x, median, (low, high))


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    series: list[Series]
    log_x: bool = False
    log_y: bool = False
    y_limits: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels that share a legend."""

    title: str
    panels: list[Panel]
    caption: str = ""
