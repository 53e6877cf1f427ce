"""The checks of a solver."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import length_hint
from typing import Any

import numpy as np

from csimaging.core import registry
from csimaging.core.arrays import Array, Shape, length
from csimaging.core.solver import Level, Problem, Solver, Step
from csimaging.recon.reconstruct import reconstruct
from csimaging.testing._trial import (
    ROUNDING,
    Trial,
    require,
    require_close,
    require_floats,
    require_shape,
    spikes,
    through_pickle,
)

_CAMERAS: list[tuple[str, Shape]] = [("gaussian", (256,)), ("hadamard", (16, 16))]
_LEVELS = [Level(0.3 * 0.8**k, 0.01) for k in range(5)]


@dataclass(frozen=True, kw_only=True)
class SolverTrial(Trial):
    camera: str
    truth: Array

    def problem(self) -> Problem:
        A = registry.operator(self.camera, shape=self.truth.shape, ratio=0.5, seed=1)
        return Problem(
            measurements=A.forward(self.truth),
            operator=A,
            prior=registry.transform("identity"),
            start=np.zeros_like(self.truth),
            levels=_LEVELS,
        )

    def attempt(self) -> None:
        """A solver first meets the operator in `steps`, so that is where it may decline."""
        next(iter(self.build().steps(self.problem())), None)


def solver_trials(cls: type, arguments: dict[str, Any]) -> list[Trial]:
    return [
        SolverTrial(
            label=f"8 spikes through {camera}",
            build=partial(cls, **arguments),
            fallback=index > 0,
            camera=camera,
            truth=spikes(shape, 8),
        )
        for index, (camera, shape) in enumerate(_CAMERAS)
    ]


def _steps(solver: Solver, problem: Problem) -> Iterator[Step]:
    """Up to one step too many, so that a solver that never ends does not hang the check."""
    return islice(solver.steps(problem), len(_LEVELS) + 1)


def _last(solver: Solver, problem: Problem) -> Array:
    return np.array([*_steps(solver, problem)][-1].estimate)


def steps(trial: SolverTrial) -> None:
    solver, levels, count = trial.build(), iter(_LEVELS), 0
    for count, step in enumerate(_steps(solver, replace(trial.problem(), levels=levels)), 1):
        require(isinstance(step, Step), f"steps yielded {type(step).__name__}. Yield cs.Step.")
        require(
            count + length_hint(levels) == len(_LEVELS),
            "steps must take one level for each step, and only when that step begins. Loop with "
            "`for sigma, rho in problem.levels`.",
        )
    require(
        count == len(_LEVELS) or (count and not solver.scheduled),
        f"steps yielded {count} steps for {len(_LEVELS)} levels. Yield one for each.",
    )


def shapes(trial: SolverTrial) -> None:
    for step in _steps(trial.build(), trial.problem()):
        require_shape(step.projected, trial.truth.shape, "Step.projected")
        require_shape(step.estimate, trial.truth.shape, "Step.estimate")


def dtypes(trial: SolverTrial) -> None:
    estimate = _last(trial.build(), trial.problem())
    require_floats(estimate, np.float32, "Step.estimate")
    require(
        estimate.dtype == np.float32,
        f"A float32 problem gave a {estimate.dtype} estimate. Pass it through problem.clip.",
    )


def residual(trial: SolverTrial) -> None:
    problem = trial.problem()
    for step in _steps(trial.build(), problem):
        if step.residual is not None:
            error = length(step.residual - problem.residual(step.estimate))
            require(
                error <= ROUNDING * length(problem.measurements),
                "Step.residual is not y − A·estimate. Correct it, or leave it out.",
            )


def recovery(trial: SolverTrial) -> None:
    problem = trial.problem()
    y, A = problem.measurements, problem.operator
    require_close(
        reconstruct(y, A, transform="identity", solver=trial.build()).image,
        trial.truth,
        "It misses a sparse signal by {}, where 5% is allowed. Check the sign and size of the "
        "step towards the measurements, and that the prior is applied with each level's sigma.",
        0.05,
    )


def bounds(trial: SolverTrial) -> None:
    estimate = _last(trial.build(), replace(trial.problem(), bounds=(0.0, 0.25)))
    require(
        estimate.min() >= 0 and estimate.max() <= 0.25,
        "The estimate leaves the bounds. Take it from problem.denoise, shrink or clip.",
    )


def repeatable(trial: SolverTrial) -> None:
    solver = trial.build()
    first = _last(solver, trial.problem())
    for again in (solver, trial.build()):
        require_close(
            _last(again, trial.problem()),
            first,
            "A second run differs from the first by {}. Seed any random numbers, and keep state "
            "in the local variables of steps.",
        )


def inputs_unchanged(trial: SolverTrial) -> None:
    problem, pristine = trial.problem(), trial.problem()
    yielded = [
        (array, array.copy())
        for step in _steps(trial.build(), problem)
        for array in (step.projected, step.estimate)
    ]
    for name in ("measurements", "start"):
        require(
            np.array_equal(getattr(problem, name), getattr(pristine, name)),
            f"steps changed problem.{name}. Write x = x + step, not x += step.",
        )
    require(
        all(np.array_equal(array, copy, equal_nan=True) for array, copy in yielded),
        "steps changed an array after yielding it. Write x = x + step, not x += step.",
    )


def pickling(trial: SolverTrial) -> None:
    solver = trial.build()
    wanted = _last(solver, trial.problem())
    require_close(
        _last(through_pickle(solver), trial.problem()),
        wanted,
        "A pickled copy gives another result. Keep all its state.",
    )


CHECKS = (steps, shapes, dtypes, residual, recovery, bounds, repeatable, inputs_unchanged, pickling)
