"""The page of a file that has just been reconstructed, however many snapshots it has."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Shape
from csimaging.core.blas import one_blas_thread
from csimaging.execution.summary import MEANS
from csimaging.io.read import split_argument
from csimaging.recon.progress import Advance
from csimaging.report.reconstruction import ReconstructionReport, back_projection
from csimaging.workflows.run import Run


class _Frames:
    """Snapshots indexed as one video array. Only those that the viewer shows are read."""

    def __init__(self, read: Callable[[int], Any], shape: Shape, frames: int) -> None:
        self._read, self._each = read, shape[-1] if len(shape) > 2 else 1
        self._snapshot = lru_cache(1)(read)
        self.shape = (*(shape[:-1] if len(shape) > 2 else shape), frames)
        self.size = math.prod(self.shape)

    def __getitem__(self, key: tuple[object, int | slice]) -> Any:
        if isinstance(at := key[1], slice):
            return _Frames(self._read, (*self.shape[:-1], self._each), min(at.stop, self.shape[-1]))
        index, frame = divmod(at, self._each)
        return np.atleast_3d(self._snapshot(index))[..., frame].copy()


@one_blas_thread()
def write_run_report(path: Path, run: Run, command: str, advance: Advance) -> None:
    """Write the page atomically. The run must have solved its first snapshot."""
    acquisition, record = run.acquisition, run.record()
    assert run.first is not None
    advance(0)
    solved, warnings = record["snapshots"], list(record["warnings"])
    as_video = solved > 1 and record["kind"] == "video"
    found = shared = acquisition.calibration
    if shared and shared.remaining:
        found = shared.then(acquisition.own_calibration(shared, 0, **run.method.calibrating))
    camera = found.operator if found and found.operator else acquisition.operator

    def corrected(index: int) -> Array:
        y, calibration = acquisition.read(index), shared if index else found
        return calibration.apply(y) if calibration else y

    def layer(read: Callable[[int], Any], count: int) -> Any:
        if not as_video:
            return read(0)
        frames = record["shape"][-1] // solved * count
        return _Frames(read, acquisition.scene_shape, frames) if count else None

    if solved > 1:
        shown = "plots are" if as_video else "pictures, plots and measurements are"
        warnings.append(f"The {shown} those of the first of {solved} snapshots. Scores cover all.")
    overall = {name: record[name] for name in (*MEANS, "stop_reason", "seconds")}
    result = replace(run.first, image=layer(run.scenes.scene, solved), **overall)
    scored = record["scored_snapshots"]
    method = {key.title(): record[key] for key in ("operator", "transform", "solver")}
    before = layer(lambda index: back_projection(corrected(index), camera), solved)
    notes = " ".join(record["notes"])
    advance(0.5)
    ReconstructionReport(
        title=_title(acquisition.source),
        result=result,
        kind="video" if as_video else acquisition.kind,
        before=before,
        truth=layer(acquisition.read_truth, scored) if scored else None,
        data_range=acquisition.saving.white or (acquisition.data_range if scored else None),
        wavelengths=acquisition.saving.wavelengths,
        readings=acquisition.read(0) if acquisition.origin == "measurements" else None,
        calibrated=corrected(0) if found else None,
        corrections=found.corrections if found else (),
        measurements=record["measurements"] // (1 if as_video else solved),
        warnings=warnings,
        command=command,
        simulated=record["simulated"],
        settings={"File": acquisition.source, **method, "Notes": notes or None},
    ).write(path)
    advance(1)


def _title(source: str) -> str:
    """The file's name without its folders."""
    path, variable = split_argument(source)
    return f"{path.name}:{variable}" if variable else path.name
