"""The figures of many snapshots, gathered as their results arrive. No image is kept."""

from collections.abc import Iterable
from itertools import chain
from statistics import fmean
from typing import Any

from csimaging.recon.result import Result

MEANS = ("psnr_db", "ssim", "spectral_angle", "holdout_db", "noise_std")
_MOST_WARNINGS = 12
_MORE = "Further snapshots or tiles have warnings too, which are not listed."


def figures_of(result: Result) -> dict[str, Any]:
    """All that a summary needs of a result, as plain values that can be stored."""
    names = (*MEANS, "iterations", "seconds", "stop_reason", "warnings", "notes", "transform")
    return {name: getattr(result, name) for name in names}


def known(records: Iterable[dict[str, Any]], name: str) -> list[Any]:
    """The values under `name`, in those records that have one."""
    return [record[name] for record in records if record.get(name) is not None]


def combined(records: list[dict[str, Any]]) -> dict[str, Any]:
    """Scores are means over the records that have them, and seconds are a total."""
    return {
        **{name: fmean(values) if (values := known(records, name)) else None for name in MEANS},
        "iterations": max(known(records, "iterations"), default=0),
        "seconds": sum(known(records, "seconds")),
    }


class Summary:
    """The figures of `count` snapshots, after any `warnings` about their file."""

    def __init__(self, count: int, warnings: Iterable[str]) -> None:
        self._count, self.warnings = count, list(dict.fromkeys(warnings))
        self._snapshots: list[dict[str, Any]] = []

    def add(self, figures: dict[str, Any]) -> None:
        """Count in a snapshot, given its `figures_of`."""
        self._snapshots.append(figures)
        for text in figures["warnings"]:
            if text not in self.warnings and _MORE not in self.warnings:
                self.warnings.append(text if len(self.warnings) < _MOST_WARNINGS else _MORE)

    @property
    def solved(self) -> int:
        return len(self._snapshots)

    @property
    def scored(self) -> int:
        return len(known(self._snapshots, "psnr_db"))

    @property
    def partial(self) -> bool:
        """Whether the run was cut short."""
        return self.solved < self._count or "interrupted" in known(self._snapshots, "stop_reason")

    def figures(self) -> dict[str, Any]:
        """`figures_of` the whole."""
        reason = "interrupted" if self.partial else max(known(self._snapshots, "stop_reason"))
        notes = chain.from_iterable(known(self._snapshots, "notes"))
        return combined(self._snapshots) | {
            "stop_reason": reason,
            "warnings": self.warnings,
            "notes": tuple(dict.fromkeys(notes)),
            "transform": next(iter(known(self._snapshots, "transform")), None),
        }
