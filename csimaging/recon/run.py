"""One reconstruction: its plugins, its usable readings, its plan and its result."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from csimaging.core.arrays import Array, finite_array, shaped
from csimaging.core.errors import DataWarning, InputError
from csimaging.core.operator import Operator, scene_kind
from csimaging.core.solver import Problem, Solver, Step
from csimaging.recon.adapters import PriorLike, as_prior, as_solver, default_transform
from csimaging.recon.arguments import Bounds
from csimaging.recon.colour_video import begin
from csimaging.recon.complex_readings import complex_scene_warning, real_readings
from csimaging.recon.dead_readings import dead_readings
from csimaging.recon.dot_test import dot_tested
from csimaging.recon.driver import Callback, Driver, Stage
from csimaging.recon.forgotten_shape import shape_hint
from csimaging.recon.framing import in_usual_layout, with_surroundings
from csimaging.recon.holdout import held_out, holdout_score
from csimaging.recon.linear import LINEAR_NOTE, linear_estimate, linear_share
from csimaging.recon.misfit import misfit_warning
from csimaging.recon.non_negative import NON_NEGATIVE_NOTE, blurs_light
from csimaging.recon.problem import NOTHING_USABLE, from_first_guess, posed
from csimaging.recon.result import Result, SaveSettings
from csimaging.recon.sampling import with_holes_filled
from csimaging.recon.selection import Choice, chosen_prior
from csimaging.recon.tuning import Tuning, schedule_for, tune
from csimaging.recon.tuning.full_scan import noise_in_spare_readings
from csimaging.recon.validation import Candidate

_UNSCHEDULED_ITERATIONS = 500


@dataclass(frozen=True)
class Plan:
    """What tuning settled. Every tile of a scene follows one, so it must be picklable.

    Left alone, each tile would judge contrast and noise by itself, and one would come out
    smoother than the next.
    """

    done: tuple[Stage, ...]
    finish: tuple[Stage, ...]
    usual: str
    """The name of the usual prior of the whole scene's operator."""
    choice: Choice | None
    """None if the user named the prior."""
    linear_share: float
    found_noise: bool
    noise_std: float | None
    seconds: float
    """The time that tuning took."""


class Run:
    """One reconstruction's plugins, and the problem that its usable readings pose."""

    def __init__(
        self,
        readings: Array,
        camera: Operator,
        transform: PriorLike | None,
        solver: str | Solver,
        bounds: Bounds | None,
        holdout: float | None,
        *,
        start: ArrayLike | None = None,
        usual: str | None = None,
    ) -> None:
        began, self.solver = time.perf_counter(), as_solver(solver)
        self._warnings: list[str] = []
        tested = dot_tested(camera)
        raw, faults = _without_faults(tested.operator, readings)
        for fault in (*tested.warnings, *faults):
            self.warn(fault, stacklevel=5)
        self._framing = in_usual_layout(tested.operator, raw)
        self._is_rearranged = self._framing.camera is not tested.operator
        if self.solver.scheduled:
            self._framing = with_surroundings(self._framing, holdout)
        camera, self._raw = self._framing.camera, self._framing.readings
        self._camera = camera
        self._notes = [*tested.notes, *self._framing.notes]

        self.scene, self._warm = scene_kind(camera), start is not None
        self._usual, self._chooses_prior = usual or default_transform(camera), transform is None
        self._transform: PriorLike = Choice(self._usual) if transform is None else transform
        self._prior = as_prior(self._transform)
        self.fast = self._prior if isinstance(self._transform, Choice) else as_prior(self._usual)

        self._held = held_out(camera, holdout)
        self._shown = np.where(self._held, np.nan, self._raw)
        if bounds is None and self.solver.scheduled and blurs_light(camera, self._shown):
            bounds = 0.0, None
            self._notes.append(NON_NEGATIVE_NOTE)
        problem = posed(camera, self._shown, self._prior, bounds, self.solver.scheduled)
        if start is not None:
            shape, dtype = tuple(tested.operator.input_shape), problem.start.dtype
            start = shaped(finite_array(start, "start", dtype), shape, "start", dtype)
            problem = replace(problem, start=problem.clip(self._framing.inward(start.copy())))
        elif self.solver.scheduled:
            problem = from_first_guess(problem)
        self.problem, self._seconds = problem, time.perf_counter() - began

    def warn(self, message: str, stacklevel: int) -> None:
        self._warnings.append(message)
        warnings.warn(message, DataWarning, stacklevel=stacklevel)

    def driver(self, iterations: int | None, callback: Callback | None) -> Driver:
        schedule = schedule_for(self._prior, self._camera)
        usual = schedule.iterations if self.solver.scheduled else _UNSCHEDULED_ITERATIONS
        watch = callback and partial(self._show, callback)
        return Driver(self.solver, iterations or usual, watch, may_extend=iterations is None)

    def _show(self, callback: Callback, step: Step) -> object:
        outward = self._framing.outward
        return callback(
            replace(step, projected=outward(step.projected), estimate=outward(step.estimate))
        )

    def plan(self, driver: Driver, given: float | None) -> tuple[Problem, Plan]:
        """Tune, for the noise if that is `given`. Return what is left to solve, and the plan."""
        if (noise := self._framing.noise if given is None else given) is None:
            noise = noise_in_spare_readings(self._camera, self._shown, self.problem)
        tuning = self._tune(driver, noise)
        if self._chooses_prior:
            usual = Candidate(self._shown, self._camera, bounds=self.problem.bounds, noise=noise)
            self._transform = chosen_prior(usual, tuning)
        if self._chooses_prior and self._transform != self._usual:
            tuning = self._tune_chosen(driver, noise)
        choice = self._transform if isinstance(self._transform, Choice) else None
        share = linear_share(tuning) if choice else 0.0
        # What a poorer prior fails to explain would pass for noise.
        credible = tuning.schedule.refines or type(self._prior) is type(self.fast)
        found = tuning.known.noise_std if credible and noise is None else noise
        return tuning.problem, Plan(
            done=tuning.done,
            finish=tuning.finish(driver.remaining),
            usual=self._usual,
            choice=choice,
            linear_share=share,
            found_noise=tuning.known.noise > 0,
            noise_std=(found or None) if given is None else given,
            seconds=self._seconds + driver.seconds,
        )

    def _tune(self, driver: Driver, noise: float | None) -> Tuning:
        schedule = schedule_for(self._prior, self._camera)
        return tune(driver, self.problem, schedule, self.fast, warm=self._warm, noise=noise)

    def _tune_chosen(self, driver: Driver, noise: float | None) -> Tuning:
        """Tune again for the chosen prior. That pilot adds no history and calls no callback."""
        self._prior = self.fast = as_prior(self._transform)
        self.problem = replace(self.problem, prior=begin(self._prior, self._camera))
        asked = None if driver.may_extend else driver.planned
        tuning = self._tune(silent := self.driver(asked, None), noise)
        driver.planned = asked or len(driver.history) + silent.remaining
        return tuning

    def check_result(
        self, driver: Driver, noise: float | None, found_noise: bool, may_lack_shape: bool
    ) -> None:
        """Warn if a finished run does not explain its readings, or a picture's shape would."""
        A, y, x = self._camera, self._shown, driver.estimate
        found = [
            complex_scene_warning(A, y, x)
            or misfit_warning(self.problem, driver, noise, found_noise)
        ]
        if may_lack_shape and self._chooses_prior and self.solver.scheduled and x.ndim == 1:
            found.append(shape_hint(A, y, x, self._transform))
        for text in filter(None, found):
            self.warn(text, stacklevel=5)

    def result(self, driver: Driver, noise_std: float | None, plan: Plan | None) -> Result:
        image, prior, notes = driver.estimate, self._transform, [*self._notes]
        if isinstance(prior, Choice) and prior != self._usual:
            notes.append(prior.note)
        if plan and (share := plan.linear_share) and driver.finished:
            image = image + share * (linear_estimate(self.problem) - image)
            notes.append(LINEAR_NOTE)
        if plan and plan.choice and driver.finished:
            image = self.problem.clip(with_holes_filled(self.problem.operator, image))
        score = (
            holdout_score(self._camera, self._raw, self._held, image) if self._held.any() else None
        )
        return Result(
            image=self._framing.outward(image),
            history=tuple(driver.history),
            stop_reason=driver.stop_reason,
            seconds=self._seconds + driver.seconds,
            noise_std=noise_std,
            holdout_db=score,
            warnings=tuple(self._warnings),
            notes=tuple(notes),
            transform=str(prior) if isinstance(prior, str) else None,
            kind=self.scene,
            _saving=SaveSettings(_white(self.problem.bounds)),
            _is_rearranged=self._is_rearranged,
        )


def _white(bounds: Bounds) -> float | None:
    """The value of white that finite bounds imply."""
    low, high = bounds
    return high if low is not None and high is not None and 0 <= low < high < np.inf else None


def _without_faults(camera: Operator, readings: Array) -> tuple[Array, list[str]]:
    """The readings with NaN for any that cannot be used, and a warning about those."""
    readings = real_readings(readings, camera)
    raw, masked = np.asarray(readings), np.ma.getmask(readings)
    missing, messages = ~np.isfinite(raw) | masked, []
    dead = dead_readings(np.where(missing, np.nan, raw), camera)
    for flags, fault in ((missing ^ masked, "NaN or infinite"), (dead, "dead (zero amid light)")):
        if count := np.count_nonzero(flags):
            messages.append(f"{count} of {raw.size} readings are {fault}, and were left out.")
    if missing.all():
        raise InputError(NOTHING_USABLE)
    return np.where(missing | dead, np.nan, raw), messages
