"""The pilot for video snapshots, whose sensor pixels each see one small part of the scene.

The error on a held-out reading is its noise plus the error of the estimate. The noise is the same
everywhere, but the estimate errs at edges, and least at pixels that the mask seldom opens. So the
usual error of dim pixels bounds the noise, and the nearer it is to the error of all, the more of it
is noise. Few readings are needed, and the estimate should be good, so this pilot runs far.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, flat_response, scene_kind
from csimaging.core.prior import Schedule
from csimaging.core.solver import Level, Problem
from csimaging.core.stream import Stream
from csimaging.recon.driver import Driver, Stage
from csimaging.recon.subset import Subset
from csimaging.recon.tuning.estimates import Estimates, typical
from csimaging.recon.tuning.pilot import PilotResult

_PILOT_SHARE = 0.6
_RUN = 40
"""Of this many consecutive readings, the dimmest is held out. One in four runs gives another."""
_LEAST_READINGS = 2**10
_NO_NOISE, _PLAIN_NOISE = 0.55, 0.8
"""The evenness from which errors begin to count as noise, and from which that is reported. Clean
clips have 0.45 to 0.7, and pure noise has 1."""
_MEAN_ROOT = 0.8222
"""The mean of √|z| for a standard normal z."""


def snapshot_pilot(
    driver: Driver, problem: Problem, schedule: Schedule, known: Estimates, sigma: float, warm: bool
) -> PilotResult | None:
    """Run the first iterations of `problem` from this `sigma`, or return None for other cameras."""
    A, y = problem.operator, problem.measurements
    if scene_kind(A) != "video" or len(A.input_shape) < 3 or flat_response(A).min() < 0:
        return None
    dim, usual = _held_out(flat_response(A).ravel())
    if len(dim) * _RUN < _LEAST_READINGS or not _is_local(A, dim):
        return None
    held = np.concatenate([dim, usual])
    shown, readings = Subset(A, held, rough=True), np.take(y, held)
    problem = replace(problem, operator=shown, measurements=shown.select(y))
    if not warm:
        problem = replace(problem, start=problem.clip(shown.first_guess(problem.measurements)))
    told, levels = known.certain, list[Level]()

    def falling() -> Iterator[Level]:
        for _ in range(round(_PILOT_SHARE * driver.planned)):
            levels.append(known.level(schedule, sigma))
            yield levels[-1]

    for step in driver.run(replace(problem, levels=falling()), "pilot"):
        errors = (readings - shown.predict(step.estimate)).astype(np.float64) / known.gain
        known = replace(known, error=typical(errors[len(dim) :]))
        if not told:
            noise, evenness = _noise(errors, len(dim))
            known = replace(known, noise=min(noise, known.error), certain=evenness > _PLAIN_NOISE)
        sigma *= min(known.last_sigma(schedule) / sigma, 1) ** (1 / driver.remaining)
    stages = (Stage("pilot", tuple(levels)),)
    return PilotResult(known, sigma, step.estimate, step.projected - step.estimate, stages)


def _held_out(light: Array) -> tuple[Array, Array]:
    """The indices of the dimmest readings that get any `light`, and of some chosen by chance."""
    lit = np.flatnonzero(light > 1e-3 * light.max())
    runs = lit[: len(lit) // _RUN * _RUN].reshape(-1, _RUN)
    # Where several are equally dim, a random turn of each run decides.
    turns = Stream(0, "pilot").permutation(len(runs))
    runs = np.take_along_axis(runs, (np.arange(_RUN) + turns[:, None]) % _RUN, axis=1)
    dim = runs[np.arange(len(runs)), light[runs].argmin(axis=1)]
    return dim, np.setdiff1d(runs[::4, -1], dim)


def _is_local(operator: Operator, held: Array) -> bool:
    """Whether the `held` readings look at different places, unlike a single-pixel camera's.

    A reading of a ramp, over that of a flat scene, tells where its pixel looks.
    """
    shape, light = operator.input_shape, np.take(flat_response(operator), held)
    ramps = np.indices(shape, operator.dtype, sparse=True)[:2]
    rows, columns = (
        np.take(operator.forward(np.broadcast_to(ramp, shape).copy()), held) / light
        for ramp in ramps
    )
    return bool(max(rows.std() / shape[0], columns.std() / shape[1]) >= 0.1)


def _noise(errors: Array, dim: int) -> tuple[float, float]:
    """The noise in `errors`, of which the first are `dim`, and their evenness from 0 to 1.

    Both are means over all the errors, so no single reading or region can tip them.
    """
    usual = (float(np.sqrt(np.abs(errors[:dim])).mean()) / _MEAN_ROOT) ** 2
    evenness = min(usual / (math.sqrt(np.mean(errors**2)) or 1), 1)
    return usual * max(evenness - _NO_NOISE, 0) / (1 - _NO_NOISE), evenness
