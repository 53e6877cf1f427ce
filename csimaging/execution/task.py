"""One snapshot or tile to solve. Nothing here touches a file, so it runs on any worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core.arrays import Array, Scene, length
from csimaging.core.metrics import quality, scene_psnr, spectral_angle
from csimaging.core.operator import Operator
from csimaging.core.options import Loader
from csimaging.core.solver import Step
from csimaging.core.spec import PluginSpec, Prebuilt
from csimaging.recon.adapters import as_operator, as_prior, as_solver
from csimaging.recon.arguments import Bounds
from csimaging.recon.driver import Callback
from csimaging.recon.reconstruct import reconstruct, reconstruct_tile
from csimaging.recon.result import Record, Result
from csimaging.recon.run import Plan
from csimaging.recon.selection import Choice


@dataclass(frozen=True, kw_only=True)
class Method:
    """How to reconstruct: the arguments of `reconstruct`, in a form that can go to a worker."""

    transform: PluginSpec | None
    """None leaves the prior to the operator."""
    solver: PluginSpec
    iterations: int | None = None
    holdout: float | None = None
    bounds: Bounds | None = None
    noise: float | None = None
    raw: bool = False
    """Whether calibration is only to warn, and to correct nothing."""
    choice: Choice | None = None
    """The prior that was chosen for all the snapshots of a file, where none was named."""

    @property
    def calibrating(self) -> dict[str, Any]:
        """The arguments of calibration that follow from it."""
        return {"correct": not self.raw, "holdout": self.holdout}

    @classmethod
    def of(cls, transform: Any, solver: Any, load: Loader | None = None, **more: Any) -> "Method":
        """Check the plugins by building them. Those that are named travel by name."""

        def spec(kind: Any, given: Any, adapt: Callable[[Any], object]) -> PluginSpec:
            if not isinstance(given, str):
                return Prebuilt.of(kind, adapt(given))
            _ = (named := PluginSpec.parse(kind, given, load)).built
            return named

        prior = None if transform is None else spec("transform", transform, as_prior)
        return cls(transform=prior, solver=spec("solver", solver, as_solver), **more)

    def with_noise(self, noise: float | None) -> "Method":
        """The method with the noise that calibration found, unless the user gave one."""
        return replace(self, noise=noise) if self.noise is None else self

    def arguments(self, tuned: bool = False) -> dict[str, Any]:
        """The keywords for `reconstruct`, less those that a `tuned` plan has settled."""
        plugins = {
            "transform": self.transform.built if self.transform else self.choice,
            "solver": self.solver.built,
        }
        tuning = {} if tuned else {"iterations": self.iterations, "noise": self.noise}
        return plugins | {"holdout": self.holdout, "bounds": self.bounds} | tuning


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """All that it takes to solve and score one snapshot or tile. It must be picklable."""

    camera: PluginSpec
    measurements: Array
    """In the operator's output shape."""
    method: Method
    index: int = 0
    """The snapshot's place in its file."""
    kind: Scene | None = None
    dtype: DTypeLike = np.float32
    """Of the result."""
    truth: Array | None = None
    """It serves for scoring alone."""
    data_range: float = 1.0
    """The peak that scores refer to."""
    clip: bool = False
    """Whether the scene is a simulated integer picture, which lies within its data range."""
    window: tuple[slice, slice] | None = None
    """For a tile, the part of the scene that the measurements belong to."""
    plan: Plan | None = None
    """What every tile of the snapshot follows."""
    calibrate: bool | tuple[str, ...] = False
    """True for real readings that are not calibrated yet. Once their file is calibrated, the
    names of the faults that are left to look for in each snapshot."""
    warnings: tuple[str, ...] = ()
    """What calibration has found in this snapshot alone."""
    trace: bool = False
    """Whether to score every iteration, and not only the last."""
    fresh: bool = False
    """Whether to build the plugins anew, so that no earlier task's cache shortens its time."""

    @property
    def specs(self) -> list[PluginSpec]:
        return list(filter(None, (self.camera, self.method.transform, self.method.solver)))

    def with_specs(self, change: Callable[[PluginSpec], PluginSpec]) -> "Task":
        """The task, with each plugin's spec exchanged for `change` of it."""
        prior, solver = self.method.transform, self.method.solver
        method = replace(self.method, transform=prior and change(prior), solver=change(solver))
        return replace(self, camera=change(self.camera), method=method)

    def calibrated(self) -> "Task":
        """The task with its readings and camera corrected, if that is still to be done."""
        if not self.calibrate:
            return self
        from csimaging.calibration import calibrate, calibrate_snapshot

        y, operator = np.ma.filled(self.measurements, np.nan), self.camera.built
        settings = self.method.calibrating
        if self.calibrate is True:
            found = calibrate(y[..., None], operator, spec=self.camera, **settings)
        else:
            found = calibrate_snapshot(y, operator, self.calibrate, self.index, **settings)
        return replace(
            self,
            camera=Prebuilt.of("operator", found.operator) if found.operator else self.camera,
            measurements=corrected(self.measurements, found.apply),
            method=self.method.with_noise(found.noise),
            calibrate=False,
            warnings=found.sentences,
        )

    def as_written(self, image: Array) -> Array:
        """An estimate in the form in which it is scored and written."""
        image = np.asarray(image, self.dtype)
        return image.clip(0, self.data_range) if self.clip else image

    def scored(self, result: Result) -> Result:
        """The result as it is written, with the scores of exactly that image if there is truth."""
        image, kind = self.as_written(result.image), self.kind or result.kind
        if self.truth is None or kind is None:
            return replace(result, image=image, kind=kind)
        psnr_db, ssim = quality(self.truth, image, self.data_range, kind)
        angle = spectral_angle(self.truth, image) if kind == "spectral" else None
        return replace(
            result, image=image, kind=kind, psnr_db=psnr_db, ssim=ssim, spectral_angle=angle
        )


def solve(task: Task, callback: Callback | None = None) -> Result:
    """Reconstruct and score a task. The result's seconds leave out compiling."""
    from numba.core.event import install_timer

    task = task.calibrated()
    operator, y, method = task.camera.built, task.measurements, task.method
    if task.window:
        operator, _ = operator.window(*task.window)
        if not operator.adjoint(np.isfinite(np.asarray(y)).astype(operator.dtype)).any():
            return _unmeasured_result(operator)
    # `as_operator` compiles kernels before the clock starts, so that time must not be taken off.
    operator, arguments = as_operator(operator, y), method.arguments(bool(task.plan))
    compiling: list[float] = []  # Numba also holds this lock while it loads a cached kernel.
    with install_timer("numba:compiler_lock", compiling.append):
        if task.plan:
            result = reconstruct_tile(y, operator, task.plan, callback=callback, **arguments)
        else:
            result = reconstruct(y, operator, callback=callback, **arguments)
    seconds = max(result.seconds - sum(compiling), 0.0)
    result = replace(result, seconds=seconds, warnings=task.warnings + result.warnings)
    if method.transform and not isinstance(method.transform, Prebuilt):
        result = replace(result, transform=str(method.transform))
    return task.scored(result)


def corrected(y: Array, correct: Callable[[Array], Array]) -> Array:
    """The corrected readings. Those that calibration left out, and has reported, are masked."""
    after = correct(np.ma.filled(y, np.nan))
    left_out = np.isnan(after) & (np.ma.getmask(y) | np.isfinite(np.asarray(y)))
    return np.ma.masked_array(after, left_out) if left_out.any() else after


class RunningTask:
    """A task that one thread solves with `run`, while any other may read `share` and `halt` it."""

    def __init__(self, task: Task) -> None:
        self._task, self._halted = task, False
        self._began = time.perf_counter()
        self._size = length(np.nan_to_num(np.asarray(task.measurements), posinf=0, neginf=0)) or 1.0
        self._history: list[Record] = []
        self._latest: Step | None = None

    @property
    def share(self) -> float:
        """How much is done, from 0 to 1."""
        return step.iteration / step.planned if (step := self._latest) else 0.0

    def run(self) -> Result:
        task = self._task
        if task.fresh:
            task = task.with_specs(lambda spec: Prebuilt.of(spec.kind, spec.build()))
        result = solve(task, self._watch)
        if task.trace:
            pairs = zip(result.history, self._history, strict=False)
            history = tuple(replace(record, psnr_db=seen.psnr_db) for record, seen in pairs)
            result = replace(result, history=history)
        return replace(result, stop_reason="interrupted") if self._halted else result

    def halt(self) -> Result | None:
        """Have `run` end at its next step, and return the estimate so far without waiting."""
        self._halted = True
        if (step := self._latest) is None:
            return None
        history = tuple(self._history[: step.iteration])
        seconds = history[-1].seconds
        return Result(
            image=step.estimate, history=history, stop_reason="interrupted", seconds=seconds
        )

    def _watch(self, step: Step) -> bool:
        task, score = self._task, None
        if task.trace and task.truth is not None and task.kind:
            image = task.as_written(step.estimate)
            score = scene_psnr(task.truth, image, task.data_range, task.kind)
        misfit = 0.0 if step.residual is None else length(step.residual) / self._size
        seconds = time.perf_counter() - self._began
        self._history.append(Record(step.iteration, misfit, seconds, psnr_db=score))
        self._latest = replace(step, projected=step.estimate)  # Keeping w would cost a scene.
        return self._halted


def _unmeasured_result(tile: Operator) -> Result:
    """The result of a tile that lies outside the aperture, or whose readings are all lost."""
    return Result(
        image=np.zeros(tile.input_shape, tile.dtype),
        history=(),
        stop_reason="converged",
        seconds=0.0,
        warnings=("nothing was measured, so it is black.",),
    )
