"""Pictures × ratios × operators × transforms × solvers. Methods share their measurements."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from csimaging.acquisition.acquisition import Acquisition
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.loading import acquire, acquire_scene, names_a_capture, shared_files
from csimaging.acquisition.request import NOISE_FLAGS, Request
from csimaging.core.errors import InputError, explain, prefixed
from csimaging.execution.interrupts import interruptibly
from csimaging.execution.scheduler import Scheduler
from csimaging.execution.summary import Summary, figures_of
from csimaging.execution.task import Method
from csimaging.io.failures import reading
from csimaging.io.read import split_argument
from csimaging.recon.adapters import default_transform
from csimaging.recon.orthogonal import gap_equals_ait_note, has_orthonormal_rows
from csimaging.recon.result import Result
from csimaging.recon.sampling import reported_readings
from csimaging.workflows.sources import expanded

_FIGURES = ("psnr_db", "ssim", "seconds", "iterations", "holdout_db")
_USUAL_RATIO, _USUAL_HOLDOUT, _MOST_PICTURED = 0.1, 0.05, 12
_RATIO_TOLERANCE = 0.05
"""The relative difference at which an operator counts as missing the ratio that was asked for."""
_SIMULATED = (
    "The pictures were taken for scenes, and their measurements were simulated. If they are what "
    "your camera recorded, give --holdout 0.05."
)
_OF_MEASUREMENTS = "holdout", "shape", "dark", "samples", "raw"
"""With any of these flags, a file is read as `csimg reconstruct` reads it."""


class Comparison:
    """Scores every method on every file. An axis that is empty has the default alone.

    A scene is simulated and scored against itself. Measurements are scored on held-out readings.
    Every plugin and flag is checked first. The `outputs` are skipped in input folders.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        request: Request,
        ratios: Sequence[float],
        operators: Sequence[str],
        transforms: Sequence[str],
        solvers: Sequence[str],
        outputs: Sequence[Path] = (),
        keep_images: bool = False,
    ) -> None:
        def axis(values: Sequence[Any], default: Any = None) -> list[Any]:
            return list(dict.fromkeys(values)) or [default]

        self._cameras = [
            replace(request, ratio=ratio, operator=operator)
            for ratio, operator in product(axis(ratios), axis(operators))
        ]
        self._methods: dict[Request, Method] = {}
        self.inputs = [name for camera in self._cameras for name in shared_files(camera)]
        for transform, solver in product(axis(transforms), axis(solvers, request.solver)):
            asked = replace(request, transform=transform, solver=solver)
            inputs = Inputs(asked)
            self._methods[asked] = inputs.method()
            self.inputs += inputs.files
        self.pictures = expanded(arguments, [*self.inputs, *outputs], notes := list[str]())
        for picture in self.pictures:
            with reading(path := split_argument(picture)[0]):
                path.stat()
        self.inputs += self.pictures
        self.planned = len(self.pictures) * len(self._cameras) * len(self._methods)
        self.warnings = dict.fromkeys(notes)
        self.only_bad_input = True
        """Whether each cell so far was refused as bad input."""
        self._pictured = self.pictures[:_MOST_PICTURED] if keep_images else []
        self._cells: list[dict[str, Any]] = []

    @property
    def cells(self) -> list[dict[str, Any]]:
        """The labels of each cell that has ended, with its figures or its error.

        Those of one file are ranked by their hold-out scores, if they have any.
        """
        places = {picture: place for place, picture in enumerate(self.pictures)}
        return sorted(
            (cell for cell in self._cells if "error" in cell),
            key=lambda cell: (places[cell["picture"]], -(cell.get("holdout_db") or -math.inf)),
        )

    def run(self, executor: object, advance: Callable[[float], object]) -> None:
        """Fill in `cells`. Ctrl-C is passed on, and drops those that it cut short."""
        with Scheduler(executor, lambda done: advance(done / self.planned)) as scheduler:
            for picture, camera in product(self.pictures, self._cameras):
                self._add(scheduler, picture, camera)

    def _add(self, scheduler: Scheduler, picture: str, camera: Request) -> None:
        ratio = camera.ratio or _USUAL_RATIO
        cells = [
            {
                "picture": picture,
                "ratio": ratio,
                "operator": camera.operator or "default",
                "transform": asked.transform or "default",
                "solver": asked.solver,
                "asked": (camera.ratio, camera.operator, asked.transform, asked.solver),
            }
            for asked in self._methods
        ]
        self._cells += cells
        try:
            acquisition = interruptibly(lambda: self._acquired(picture, camera))
            measured = interruptibly(lambda: [*map(acquisition.read, range(acquisition.snapshots))])
        except Exception as error:
            for cell in cells:
                self._close(cell, None, error)
                scheduler.skip()
            return
        operator = camera.operator or str(acquisition.camera)
        reached = reported_readings(acquisition.operator) / math.prod(acquisition.scene_shape)
        missed = not math.isclose(reached, ratio, rel_tol=_RATIO_TOLERANCE)
        if missed and camera.ratio:
            self._warn(
                picture, [f"{operator} reaches a ratio of {reached:.3g}, not {camera.ratio}."]
            )
        self._warn_if_gap_is_ait(operator, acquisition)
        shared = replace(acquisition, read=measured.__getitem__)
        for cell, (asked, method) in zip(cells, self._methods.items(), strict=True):
            cell["ratio"] = float(f"{reached:.3g}") if missed and not camera.ratio else ratio
            cell["operator"] = operator
            cell["transform"] = asked.transform or default_transform(acquisition.operator)
            if acquisition.origin != "scene":
                method = _with_holdout(method)
            summary = Summary(acquisition.snapshots, acquisition.warnings)
            group = shared.group(
                method, partial(self._accept, cell, summary, acquisition, not asked.transform)
            )
            tasks = (replace(task, fresh=True) for task in group.tasks)
            scheduler.add(replace(group, tasks=tasks, close=partial(self._close, cell, summary)))

    def _acquired(self, picture: str, camera: Request) -> Acquisition:
        """The file as a scene if it can be one, and otherwise as calibrated measurements."""
        if camera.given(*_OF_MEASUREMENTS) or names_a_capture(picture):
            found = acquire(picture, camera)
        else:
            try:
                found = acquire_scene(picture, camera)
            except InputError as as_a_scene:
                try:
                    found = acquire(picture, camera)
                except InputError as error:
                    if str(error) == str(as_a_scene):
                        raise
                    raise InputError(f"As a scene: {as_a_scene}\nAs readings: {error}") from None
        if found.origin == "scene" and camera.psf and not camera.given(*NOISE_FLAGS):
            self.warnings[_SIMULATED] = None
        return found.calibrated(_with_holdout(next(iter(self._methods.values()))))

    def _warn_if_gap_is_ait(self, operator: str, acquisition: Acquisition) -> None:
        solvers = {method.solver.name for method in self._methods.values()}
        if {"gap", "ait"} <= solvers and has_orthonormal_rows(acquisition.operator):
            self.warnings[gap_equals_ait_note(operator)] = None

    def _accept(
        self,
        cell: dict[str, Any],
        summary: Summary,
        acquisition: Acquisition,
        prior_is_default: bool,
        index: int,
        result: Result,
    ) -> None:
        summary.add(figures_of(result))
        if prior_is_default:
            cell["transform"] = result.transform or cell["transform"]
        if index == 0 and cell["picture"] in self._pictured:
            cell |= {"image": result.image, "truth": acquisition.read_truth(0)}
            cell |= {"kind": acquisition.kind, "data_range": acquisition.data_range}

    def _close(
        self, cell: dict[str, Any], summary: Summary | None, error: Exception | None
    ) -> None:
        self.only_bad_input &= isinstance(error, InputError)
        if error:
            cell["error"] = explain(error)
        elif summary and not summary.partial:
            record = summary.figures()
            cell |= {name: record[name] for name in _FIGURES} | {"error": None}
            self._warn(cell["picture"], summary.warnings)

    def _warn(self, picture: str, warnings: Sequence[str]) -> None:
        self.warnings |= dict.fromkeys(prefixed(f"{picture}: ", text) for text in warnings)


def _with_holdout(method: Method) -> Method:
    """Calibration and the solver must both get this, so that neither sees the held-out readings."""
    return replace(method, holdout=method.holdout or _USUAL_HOLDOUT)
