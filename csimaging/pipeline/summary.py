"""The figures of a job, gathered as its outcomes arrive. No image is kept."""

import math
from collections import defaultdict
from statistics import fmean
from typing import Any

from csimaging.io.assembly import joined
from csimaging.pipeline.adapters import default_transform
from csimaging.pipeline.job import Job
from csimaging.pipeline.solve import Method, Outcome


class Summary:
    """Scores are means over the snapshots that have them. Seconds and measurements are totals."""

    def __init__(self, job: Job, method: Method) -> None:
        self._job, self._method = job, method
        self._figures: dict[str, list[float]] = defaultdict(list)
        self._stop_reasons: set[str] = set()
        self.warnings = list(job.warnings)

    def add(self, outcome: Outcome) -> None:
        result = outcome.result
        figures = {
            "psnr_db": outcome.psnr_db,
            "ssim": outcome.ssim,
            "holdout_db": result.holdout_db,
            "noise_std": result.noise_std,
            "iterations": result.iterations,
            "seconds": result.seconds,
        }
        for name, value in figures.items():
            if value is not None:
                self._figures[name].append(value)
        self._stop_reasons.add(result.stop_reason)
        self.warnings += [text for text in result.warnings if text not in self.warnings]

    @property
    def solved(self) -> int:
        return len(self._figures["seconds"])

    @property
    def partial(self) -> bool:
        """Whether the run was cut short."""
        return self.solved < len(self._job) or "interrupted" in self._stop_reasons

    def as_dict(self) -> dict[str, Any]:
        """The record that `--json` prints, but for `output`."""
        job, method, figures = self._job, self._method, self._figures
        readings = math.prod(job.operator.output_shape)
        shape, kind = joined(job.scene_shape, job.kind, self.solved)
        means = ("psnr_db", "ssim", "holdout_db", "noise_std")
        return {
            "input": job.source,
            **{name: fmean(figures[name]) if figures[name] else None for name in means},
            "data_range": job.data_range,
            "measurements": readings * self.solved,
            "ratio": readings / math.prod(job.scene_shape),
            "iterations": max(figures["iterations"], default=0),
            "seconds": sum(figures["seconds"]),
            "stop_reason": "interrupted" if self.partial else max(self._stop_reasons),
            "partial": self.partial,
            "snapshots": self.solved,
            "scored_snapshots": len(figures["psnr_db"]),
            "shape": shape,
            "kind": kind,
            "operator": str(job.camera),
            "transform": str(method.transform or default_transform(job.operator)),
            "solver": str(method.solver),
            "notes": job.notes,
            "warnings": self.warnings,
        }
