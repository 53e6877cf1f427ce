"""The problem that a camera's usable readings pose to a solver."""

from dataclasses import replace

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.errors import InputError
from csimaging.core.operator import (
    Operator,
    bounds_of,
    empty_rows,
    flat_response,
    has_fast_solve,
    row_energy,
    scene_kind,
)
from csimaging.core.prior import Denoiser
from csimaging.core.solver import Problem
from csimaging.recon.arguments import Bounds, checked_bounds
from csimaging.recon.colour_video import begin
from csimaging.recon.large_scenes import compact
from csimaging.recon.sampling import interpolated, samples
from csimaging.recon.subset import Subset

NOTHING_USABLE = "No reading is usable: all are NaN or infinite. Check the file."

_NEGATIVE_SHARE = 0.15
"""Negative readings up to this share of ‖y‖ may be noise, and leave the default bounds in place."""


def posed(
    camera: Operator, raw: Array, prior: Denoiser, bounds: Bounds | None, scheduled: bool = True
) -> Problem:
    """The problem of the `raw` readings that are not NaN, with a start of zeros and no levels.

    For a `scheduled` solver, `bounds` default to the camera's own if the readings allow them.
    """
    A, y = _usable(camera, raw, scheduled)
    if bounds is None and scheduled and not _shows_negative_light(A, y):
        bounds = bounds_of(camera)
    return Problem(
        measurements=y,
        operator=A,
        prior=begin(prior, camera),
        start=np.zeros(A.input_shape, A.dtype),
        levels=(),
        bounds=checked_bounds(bounds),
    )


def from_first_guess(problem: Problem) -> Problem:
    """The problem with its operator's first guess for a start."""
    A, y = problem.operator, problem.measurements
    guess = interpolated(A, y) if scene_kind(A) != "signal" and samples(A) else A.first_guess(y)
    return replace(problem, start=compact(problem.clip(guess)))


def _shows_negative_light(operator: Operator, y: Array) -> bool:
    """Whether a camera that only adds up light has readings so negative that its scene must be."""
    if length(np.minimum(y, 0)) <= _NEGATIVE_SHARE * length(y):
        return False
    response = flat_response(operator)
    return bool(response.min() >= 0 and response.mean() > 0.1 * response.max())


def _usable(camera: Operator, raw: Array, scheduled: bool) -> tuple[Operator, Array]:
    """The operator and readings to solve with, once NaN readings are left out."""
    A, y = camera.simplified(raw)
    if np.isnan(y).all():
        raise InputError(NOTHING_USABLE)
    if not row_energy(A):
        raise InputError("The operator is zero: it measures nothing. Check its matrix or mask.")
    omitted = np.flatnonzero(np.isnan(y) | empty_rows(A))
    subset = Subset(A, omitted, rough=scheduled)
    if len(omitted) or subset.approximate or (scheduled and not has_fast_solve(A)):
        return subset, subset.select(y)
    return A, y
