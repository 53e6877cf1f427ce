"""What an experiment returns: claims with their verdicts, charts and pictures."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from csimaging.analysis.charts import Chart
from csimaging.core.arrays import Array

ENOUGH_DRAWS = 20
VERDICT_RULE = (
    "Each claim is turned into a test that one random draw passes or fails. It holds if at least "
    "90% of the draws pass, holds in part if at least half do, and otherwise does not hold."
)


@dataclass(frozen=True)
class Claim:
    """A statement of the paper's, and how it fared."""

    statement: str
    test: str
    """What a draw must do to pass."""
    outcomes: ArrayLike
    measured: str

    @property
    def passed(self) -> int:
        return int(np.count_nonzero(self.outcomes))

    @property
    def draws(self) -> int:
        return np.size(self.outcomes)

    @property
    def verdict(self) -> Literal["holds", "holds in part", "does not hold"]:
        if 10 * self.passed >= 9 * self.draws:
            return "holds"
        return "holds in part" if 2 * self.passed >= self.draws else "does not hold"


@dataclass(frozen=True)
class Findings:
    """Everything is keyed by a short name, which for charts and pictures names their files."""

    claims: dict[str, Claim]
    charts: dict[str, Chart]
    pictures: dict[str, tuple[str, Array]] = field(default_factory=dict)
    """A caption and 8-bit pixels."""


def listed(values: ArrayLike, style: str = "g") -> str:
    """Numbers in a sentence: "1, 2 and 3"."""
    *first, last = (format(value, style) for value in np.ravel(values))
    return f"{', '.join(first)} and {last}" if first else last
