"""The one loop that runs every solver: history, callbacks, divergence and stopping."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.errors import DivergenceError, PluginError
from csimaging.core.prior import Denoiser
from csimaging.core.solver import Level, Problem, Solver, Step
from csimaging.recon.large_scenes import is_large
from csimaging.recon.result import Record, StopReason

Callback = Callable[[Step], object]

_RUNAWAY = 1e4
"""A residual this many times the measurements counts as divergence."""

_DRIFTED = 1.05
"""So does a last residual this many times the measurements, if it also exceeds the first."""


class Stage(NamedTuple):
    """One call of the solver, which starts from the estimate that the stage before it left."""

    name: str
    levels: tuple[Level, ...]
    fed_back: bool = False
    """Whether the solver also carries on from that stage's feedback."""
    fast: bool = False
    """Whether it runs the operator's default prior, to make a start for a costly one."""


class _StopRequested(BaseException):
    """The callback asked to stop."""


class Driver:
    """Runs a solver through the stages of one reconstruction, and remembers where it got to."""

    estimate: Array
    residual = 0.0
    """‖y − A·estimate‖."""

    def __init__(
        self,
        solver: Solver,
        planned: int,
        callback: Callback | None = None,
        may_extend: bool = False,
    ) -> None:
        """`may_extend` lets tuning plan more iterations, as when the user gave no count."""
        self.solver, self.planned, self._callback = solver, planned, callback
        self.may_extend = may_extend
        self.history: list[Record] = []
        self.stop_reason: StopReason = "iterations"
        self._began = time.perf_counter()

    @property
    def finished(self) -> bool:
        return self.stop_reason in ("iterations", "converged")

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def remaining(self) -> int:
        return self.planned - len(self.history)

    @contextmanager
    def supervising(self, start: Array) -> Iterator[None]:
        """Around all the stages: turns a stop or Ctrl-C into a reason, and vets the estimate."""
        self.estimate = start
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                yield
        except _StopRequested:
            self.stop_reason = "callback"
        except KeyboardInterrupt:
            self.stop_reason = "interrupted"
        self._verify()

    def run(self, problem: Problem, stage: str = "") -> Iterator[Step]:
        """The solver's steps on `problem`, each checked, recorded and shown to the callback."""
        size = length(problem.measurements) or length(problem.residual(problem.start)) or 1.0
        if problem.bounds != (None, None):
            size = max(size, length(problem.residual(problem.clip(problem.start))))
        for step in self.solver.steps(problem):
            if not isinstance(step, Step) or step.estimate.shape != problem.start.shape:
                raise PluginError(f"{self.solver!r} must yield Steps of the scene's shape.")
            residual = problem.residual(step.estimate) if step.residual is None else step.residual
            self.residual = length(residual)
            record = Record(len(self.history) + 1, self.residual / size, self.seconds, stage)
            if not record.residual < _RUNAWAY:
                raise self._divergence(record.iteration)
            self.estimate = step.estimate
            self.history.append(record)
            step = replace(
                step, residual=residual, iteration=record.iteration, planned=self.planned
            )
            self._report(step)
            if is_large(step.estimate):  # Frees w, and so loses the feedback between stages.
                step = replace(step, projected=step.estimate)
            yield step
            if not self.remaining:
                break
        self._verify()

    def follow(
        self, problem: Problem, stages: Iterable[Stage], fast: Denoiser | None = None
    ) -> Array:
        """Run the `stages` in turn from the problem's start, and return the last estimate."""
        start, feedback = problem.start, problem.feedback
        for stage in stages:
            part = replace(
                problem,
                prior=fast if stage.fast and fast is not None else problem.prior,
                start=start,
                feedback=feedback if stage.fed_back else None,
                levels=stage.levels,
            )
            for step in deque(self.run(part, stage.name), maxlen=1):
                start, feedback = step.estimate, step.projected - step.estimate
        return start

    def _verify(self) -> None:
        """Refuse an estimate that is not finite, or that drifted to a worse fit than none."""
        residuals = [record.residual for record in self.history]
        drifted = len(residuals) > 1 and residuals[-1] > max(_DRIFTED, residuals[0])
        if drifted or not math.isfinite(self.estimate.min() + self.estimate.max()):
            raise self._divergence(len(residuals))

    def _report(self, step: Step) -> None:
        if self._callback is None:
            return
        paused = time.perf_counter()
        try:
            answer = self._callback(step)
        finally:
            self._began += time.perf_counter() - paused
        if answer is True or answer is np.True_:
            raise _StopRequested

    def _divergence(self, iteration: int) -> DivergenceError:
        return DivergenceError(
            f"The solver diverged: by iteration {iteration} its estimate had moved away from the "
            "measurements. Use a smaller step_size, or the default. With an operator of your "
            "own, check that adjoint is the transpose of forward."
        )
