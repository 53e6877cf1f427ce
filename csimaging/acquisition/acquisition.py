"""A file's readings, with the camera that took them."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csimaging.acquisition.findings import Findings
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.keywords import in_python, with_keywords
from csimaging.acquisition.request import Request
from csimaging.core.arrays import Array, Scene, Shape, describe
from csimaging.core.errors import DataWarning
from csimaging.core.operator import Operator
from csimaging.core.spec import PluginSpec, Prebuilt
from csimaging.execution.scheduler import Scheduler, TaskGroup
from csimaging.execution.snapshot import plan_of
from csimaging.execution.summary import Summary, figures_of
from csimaging.execution.task import Method, Task, corrected
from csimaging.execution.tiles import check_side, cut
from csimaging.io.variables import Variable
from csimaging.recon.adapters import PriorLike
from csimaging.recon.progress import progress_bar
from csimaging.recon.result import Result, SaveSettings
from csimaging.recon.sampling import reported_readings
from csimaging.recon.selection import rivals_of

if TYPE_CHECKING:
    from csimaging.calibration import Calibration
    from csimaging.core.solver import Solver

_LEAST_SAMPLED, _SAMPLED_READINGS = 4, 2**14
"""The shared calibration samples this many snapshots, or more up to this many readings in all."""
_MOST_INSPECTED_READINGS = 2**24


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Acquisition:
    """Readings and their camera, as `load` returns them. Snapshots are read when they are needed.

    Its public members are `measurements`, `operator`, `truth`, `kind`, `snapshots`, `notes`,
    `warnings`, `inspect` and `reconstruct`. The others are internal, and may change.

    Example:
        >>> import csimaging as cs
        >>> capture = cs.load("data/video.mat")
        >>> capture.inspect().warnings
        []
        >>> files = capture.reconstruct().save("frames.gif")
    """

    source: str
    origin: Literal["measurements", "capture", "scene"]
    camera: PluginSpec
    kind: Scene
    """What one snapshot shows."""
    snapshots: int
    """How many the file holds."""
    read: Callable[[int], Array]
    read_truth: Callable[[int], Array | None] = lambda _: None
    data_range: float | None = None
    saving: SaveSettings = field(default_factory=SaveSettings)
    request: Request = field(default_factory=Request)
    variables: tuple[Variable, ...] = ()
    is_masked: bool = False
    """Whether the user masked the readings that are NaN, which then draw no warning."""
    calibration: "Calibration | None" = None
    notes: tuple[str, ...] = ()
    """Sentences on what was picked from the files, and what was assumed."""
    warnings: tuple[str, ...] = ()
    """Sentences on what looked wrong while loading. `inspect` looks further."""

    @property
    def operator(self) -> Operator:
        """The camera, as the files describe it."""
        built: Operator = self.camera.built
        return built

    @cached_property
    def measurements(self) -> Array:
        """The readings in the operator's output shape. Several snapshots lie on a last axis.

        Blocks that the file lists column by column are in their places. Nothing else is corrected.
        """
        snapshots = map(self.read, range(self.snapshots))
        if self.origin == "measurements" and self.camera.takes("column_major"):
            settings = {"correct": not self.request.raw, "faults": ["column_major"]}
            snapshots = map(self._calibrate(self._sample(1), **settings).apply, snapshots)
        stack = np.stack(list(snapshots), axis=-1)
        return stack if self.snapshots > 1 else stack[..., 0]

    @cached_property
    def truth(self) -> Array | None:
        """The true scene, laid out like the result, as far as it is known. It may be None."""
        scenes = map(self.read_truth, range(self.snapshots))
        known: list[Any] = list(takewhile(lambda scene: scene is not None, scenes))
        return self._joined(known) if known else None

    def inspect(self) -> Findings:
        """Return the findings of `csimg inspect`: `notes`, and `warnings` on what looks wrong."""
        return with_keywords(self.findings())

    def findings(self) -> Findings:
        """`inspect`, with advice that names the command's flags."""
        readings = math.prod(self.operator.output_shape)
        findings = replace(
            Findings.of(self.source, self.variables),
            read_as=self.origin,
            operator=str(self.camera),
            shape=self.scene_shape,
            kind=self.kind,
            snapshots=self.snapshots,
            measurements=reported_readings(self.operator),
            command=self.request.command(self.source),
            notes=list(self.notes),
            warnings=list(self.warnings),
        )
        if self.origin != "scene":
            stack = self._sample(max(1, _MOST_INSPECTED_READINGS // readings))
            if (count := stack.shape[-1]) < self.snapshots:
                findings.notes.append(
                    f"Checked {count} of {self.snapshots} snapshots, evenly spaced."
                )
            if not stack.any():
                findings.notes.append("Every reading is zero, so the result would be black.")
            correct = self.origin == "measurements" and not self.request.raw
            findings.add(found := self._calibrate(stack, correct=correct, thorough=True))
            for index in range(self.snapshots) if found.remaining else ():
                findings.add(self.own_calibration(found, index, correct=correct))
        return findings

    def reconstruct(
        self,
        *,
        transform: PriorLike | None = None,
        solver: "str | Solver | None" = None,
        iterations: int | None = None,
        holdout: float | None = None,
        noise: float | None = None,
        raw: bool | None = None,
        tile: int | None = None,
        executor: object = None,
        progress: bool = False,
    ) -> Result:
        """Calibrate, and recover every snapshot. The numbers are those of `csimg reconstruct`.

        The frames of a video's snapshots follow one another. Other scenes lie on a last axis.

        Args:
            transform: The prior. It and the next four are as in `csimaging.reconstruct`, and
                default to what `load` was given.
            solver: A `Solver` or its name.
            iterations: How many to run for each snapshot.
            holdout: The share of measurements to leave out and predict.
            noise: The standard deviation of the noise in one reading, if it is known.
            raw: Whether to apply no automatic correction.
            tile: Solve in tiles of about this many pixels a side. The operator must be local.
            executor: A `concurrent.futures.Executor` or a Dask client. It is left running.
            progress: Whether to show a progress bar.

        Returns:
            One `Result` for all snapshots. Its history is that of the first.
        """
        check_side(tile)
        asked: dict[str, Any] = {"transform": transform, "solver": solver, "iterations": iterations}
        asked |= {"holdout": holdout, "noise": noise, "raw": raw}
        request = replace(self.request, **{k: v for k, v in asked.items() if v is not None})
        method, results = Inputs(request).method(), dict[int, Result]()
        ready = self.calibrated(method)
        for text in ready.warnings:
            warnings.warn(in_python(text), DataWarning, stacklevel=2)
        try:
            bar = progress_bar("Reconstructing") if progress else nullcontext(float)
            # A task's warnings come back with its result, also from another process.
            silenced = warnings.catch_warnings(action="ignore", category=DataWarning)
            with silenced, bar as advance, Scheduler(executor, advance) as scheduler:
                scheduler.add(ready.group(method, results.__setitem__, tile=tile))
        except KeyboardInterrupt:
            if not results:
                raise
        summary, ordered = Summary(self.snapshots, ready.warnings), sorted(results.items())
        for _, result in ordered:
            summary.add(figures_of(result))
        figures = summary.figures()
        figures["warnings"] = tuple(map(in_python, summary.warnings))
        for text in figures["warnings"][len(ready.warnings) :]:
            warnings.warn(text, DataWarning, stacklevel=2)
        del figures["iterations"]  # The history is the first snapshot's.
        image = self._joined([result.image for _, result in ordered])
        kind = self.joined(len(ordered))[1]
        return replace(ordered[0][1], image=image, kind=kind, _saving=self.saving, **figures)

    def __repr__(self) -> str:
        count = f"{self.snapshots} snapshot{'s' * (self.snapshots > 1)}"
        scene = f"{describe(self.scene_shape)} {self.kind}"
        return f"<Acquisition {self.source!r}: {count} of a {scene} scene, through {self.camera}>"

    @property
    def scene_shape(self) -> Shape:
        """The shape of one snapshot's result."""
        return tuple(self.operator.input_shape)

    def joined(self, count: int) -> tuple[Shape, Scene]:
        """The shape and kind of `count` joined results. Grey pictures join into a video."""
        shape = self.scene_shape
        if count == 1:
            return shape, self.kind
        if self.kind == "video":
            return (*shape[:-1], shape[-1] * count), "video"
        return (*shape, count), "video" if self.kind == "grey" else "signal"

    def calibrated(self, method: Method) -> "Acquisition":
        """The acquisition with the calibration that all its snapshots and tiles share."""
        if self.origin != "measurements":
            return self
        affordable = _SAMPLED_READINGS // math.prod(self.operator.output_shape)
        found = self._calibrate(self._sample(max(_LEAST_SAMPLED, affordable)), **method.calibrating)
        return replace(self, calibration=found, warnings=self.warnings + found.sentences)

    def own_calibration(self, shared: "Calibration", index: int, **settings: Any) -> "Calibration":
        """What one snapshot needs after the `shared` calibration."""
        from csimaging.calibration import calibrate_snapshot

        y, operator = shared.apply(self.read(index)), shared.operator or self.operator
        return calibrate_snapshot(y, operator, shared.remaining, index, **settings)

    def group(
        self,
        method: Method,
        accept: Callable[[int, Result], object],
        *,
        tile: int | None = None,
        indices: Iterable[int] | None = None,
        trace: bool = False,
    ) -> TaskGroup:
        """The tasks for these snapshots, or for all. `trace` applies to the first snapshot.

        If a lab's readings have not been calibrated, each task calibrates its own. Otherwise each
        looks only for faults specific to its snapshot. All share one choice of prior.
        """
        found = self.calibration
        indices = list(range(self.snapshots) if indices is None else indices)
        camera = (
            Prebuilt.of("operator", found.operator) if found and found.operator else self.camera
        )

        def task(index: int, method: Method) -> Task:
            y = np.ma.masked_invalid(self.read(index)) if self.is_masked else self.read(index)
            return Task(
                camera=camera,
                measurements=corrected(y, found.apply) if found else y,
                method=method.with_noise(found.noise) if found else method,
                index=index,
                kind=self.kind,
                truth=self.read_truth(index),
                data_range=self.data_range or 1.0,
                clip=self.saving.bits is not None,
                calibrate=found.remaining if found else self.origin == "measurements",
                trace=trace and index == 0,
            )

        def tasks() -> Iterator[Task]:
            shared = method
            if self.snapshots > 1 and not method.transform and rivals_of(camera.built):
                plan = plan_of(task(self._most_varied(), method).calibrated())
                shared = replace(method, choice=plan.choice if plan else None)
            yield from (task(index, shared) for index in indices)

        tiles = cut(camera.built, tile, self.camera.name)
        return TaskGroup(tasks=tasks(), count=len(indices), accept=accept, tiles=tiles)

    def _most_varied(self) -> int:
        """The index of the sampled snapshot that varies most, since the first may be dark."""
        indices = self._spaced(_LEAST_SAMPLED)
        return max(
            indices, key=lambda index: np.nan_to_num(self.read(index), posinf=0, neginf=0).std()
        )

    def _calibrate(self, stack: Array, **settings: Any) -> "Calibration":
        from csimaging.calibration import calibrate

        return calibrate(stack, self.operator, spec=self.camera, **settings)

    def _sample(self, most: int) -> Array:
        """Evenly spaced snapshots, on a last axis."""
        return np.stack([*map(self.read, self._spaced(most))], axis=-1)

    def _spaced(self, most: int) -> list[int]:
        return [*map(round, np.linspace(0, self.snapshots - 1, min(self.snapshots, most)).tolist())]

    def _joined(self, scenes: list[Array]) -> Array:
        join = np.concatenate if self.kind == "video" else np.stack
        return scenes[0] if len(scenes) == 1 else np.asarray(join(scenes, axis=-1))
