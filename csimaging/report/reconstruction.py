"""The page of one reconstruction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.core.arrays import Array, Scene, describe, shaped
from csimaging.core.errors import InputError
from csimaging.core.linalg import conjugate_gradients
from csimaging.core.operator import Operator, has_fast_solve
from csimaging.recon.result import Result
from csimaging.report import page, plots, readings, spectra, viewer
from csimaging.report.markup import Content, tag

_STACKS = ("video", "spectral")
_BEFORE = "“Before” is what the measurements show with no prior."
_CUT_SHORT = {"interrupted": "interrupted", "callback": "stopped by its callback"}
_STAGES = {
    "pilot": "Some measurements are held back, to see how well the estimate predicts them.",
    "noise trial": (
        "The fit is loosened on purpose, to find out whether the data is noisy. The curves may "
        "jump here. If the data is clean, the trial is dropped."
    ),
    "draft": "The fast prior makes a start for the slower one.",
    "finish": (
        "All the measurements are used, with the noise level that was found. If there is no noise, "
        "the last step fits them exactly."
    ),
}
_MOST_STEPS = 40
"""Conjugate-gradient steps for the picture Before. Each costs less than a solver iteration."""
_SHADES = "#e8f1f8", "#fdeccb", "#e4f4ea", "#f3e6f0"


@dataclass(frozen=True, kw_only=True, eq=False)
class ReconstructionReport:
    """What the page shows. Its arrays may be memory-mapped: only the frames shown are read."""

    title: str
    result: Result
    kind: Scene
    before: Array | None = None
    """What the measurements show with no prior, for the slider: see `back_projection`."""
    truth: Array | None = None
    """Like `before`, it may cover only the first frames of a video."""
    data_range: float | None = None
    """The value of white."""
    measurements: int | None = None
    simulated: bool = False
    wavelengths: Array | None = None
    """Of a cube's bands, in nm."""
    readings: Array | None = None
    """One snapshot as a real camera recorded it."""
    calibrated: Array | None = None
    """What calibration made of the `readings`."""
    corrections: Sequence[str] = ()
    """A sentence for each thing that calibration did."""
    warnings: Sequence[str] = ()
    """Beside those of the result."""
    command: str | None = None
    settings: Mapping[str, object] = field(default_factory=dict)

    def write(self, path: str | Path) -> None:
        """Write the page atomically, replacing what is there."""
        layers = self._layers()
        is_cube = self.kind == "spectral"
        nm = np.ravel(self.wavelengths) if is_cube and self.wavelengths is not None else None
        cubes = {
            name: layers[name]
            for name in (viewer.RESULT, viewer.TRUTH)
            if name in layers and layers[name].shape == self.result.image.shape
        }
        partial = _CUT_SHORT.get(self.result.stop_reason)
        notes = [*self.result.warnings, *self.warnings]
        if partial:
            done = self.result.iterations
            notes.insert(0, f"Partial result: the run was {partial} after iteration {done}.")
        page.write_page(
            path,
            "Partial reconstruction" if partial else "Reconstruction",
            self.title,
            page.notices(notes),
            page.tiles(self._figures()),
            spectra.section(cubes, nm) if is_cube else None,
            tag(
                "section",
                viewer.view(layers, self.kind, self.data_range, nm),
                None if self.before is None else tag("p", _BEFORE, class_="aside"),
            ),
            None
            if self.readings is None
            else readings.section(self.readings, self.calibrated, self.corrections),
            self._convergence(),
            page.provenance(self.command, {**self.settings, "Scene": self._scene()}),
        )

    def _layers(self) -> dict[str, Array]:
        image = self.result.image
        given = {viewer.BEFORE: self.before, viewer.RESULT: image, viewer.TRUTH: self.truth}
        layers = {name: values for name, values in given.items() if values is not None}
        for name, values in layers.items():
            whole = image[..., : values.shape[-1]] if self.kind in _STACKS else image
            if values.shape != whole.shape:
                raise InputError(
                    f"The report's {name.lower()} must have the result's shape, {image.shape}, "
                    f"not {values.shape}."
                )
        if self.kind == "grey":
            return {name: values.reshape(image.shape[:2]) for name, values in layers.items()}
        return layers

    def _figures(self) -> dict[str, str | None]:
        result, count = self.result, self.measurements
        ratio = count and count / result.image.size
        # A binned sensor, or a full scan in pairs, has more readings than pixels.
        name, style = ("Readings for each pixel", ".3g") if (ratio or 0) > 1 else ("Ratio", ".1%")
        return {
            "PSNR": page.number(result.psnr_db, ".2f", "dB"),
            "SSIM": page.number(result.ssim, ".3f"),
            "Spectral angle": page.number(result.spectral_angle, ".1f", "°"),
            "Hold-out": page.number(result.holdout_db, ".1f", "dB"),
            "Noise σ": page.number(result.noise_std, ".3g"),
            "Simulated readings" if self.simulated else "Measurements": page.number(count, ","),
            name: page.number(ratio, style),
            "Iterations": page.number(result.iterations, ","),
            "Time": page.duration(result.seconds),
        }

    def _scene(self) -> str:
        return f"{describe(self.result.image.shape)}, {self.kind}"

    def _convergence(self) -> Content:
        def panel(title: str, label: str, values: Sequence[float], log: bool) -> Panel:
            series = Series("Result", np.arange(len(values)) + 1, values)
            return Panel(title, "Iteration", label, [series], log_y=log)

        panels = []
        if residuals := [record.residual for record in self.result.history]:
            panels.append(panel("Misfit to the measurements", "‖y − Ax‖ / ‖y‖", residuals, True))
        if scores := [it.psnr_db for it in self.result.history if it.psnr_db is not None]:
            panels.append(panel("Quality", "PSNR (dB)", scores, False))
        spans = _stage_spans([record.stage for record in self.result.history])
        key = [
            tag("li", tag("b", name, style=f"background: {shade}"), " ", _STAGES.get(name))
            for name, shade in {span.label: span.colour for span in spans}.items()
        ]
        content = page.panels(Chart("", panels), spans), tag("ul", key, class_="stages")
        return page.section("Convergence", content) if panels else None


def _stage_spans(stages: list[str]) -> list[plots.Span]:
    """The iterations that each named stage took, given the stage of each iteration."""
    spans, start, names = [], 0.5, list(dict.fromkeys(stages))
    for name, iterations in groupby(stages):
        stop = start + len(list(iterations))
        spans.append(plots.Span(name, start, stop, _SHADES[names.index(name) % len(_SHADES)]))
        start = stop
    return [span for span in spans if span.label]


def back_projection(measurements: Array, operator: Operator) -> Array:
    """Aᵀ(AAᵀ)⁻¹y: what the measurements show with no prior. Missing readings count as zero.

    Where that takes an iterative solve, the solve is cut short. Under a blur, it would go on to
    magnify the noise until nothing else showed.
    """
    raw = shaped(measurements, tuple(operator.output_shape), "measurements", operator.dtype)
    A, y = operator.simplified(raw)
    y = np.where(np.isfinite(y), y, 0)
    if has_fast_solve(A):
        return A.adjoint(A.solve_gram(y))
    return conjugate_gradients(lambda x: A.adjoint(A.forward(x)), A.adjoint(y), 1e-6, _MOST_STEPS)
