"""A linear estimate, mixed into the result where the readings are few or very noisy.

With few readings or few photons, the edges that a prior draws are mostly invented. The best guess
is then the mean of all the scenes that fit, for a power spectrum C that falls with frequency:

    x = CAᵀ(ACAᵀ + ρI)⁻¹y

Each ρ counts by the likelihood of the readings under it. For pure noise only a huge one is likely,
and the estimate is flat grey.
"""

import math
from collections.abc import Callable

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.operator import flat_level, flat_response, scene_kind
from csimaging.core.solver import Problem
from csimaging.core.stream import Stream
from csimaging.recon.holdout import without_brightness
from csimaging.recon.sampling import interpolated, samples
from csimaging.recon.tuning.estimates import expects_exact, typical
from csimaging.recon.tuning.full_scan import FULL
from csimaging.recon.tuning.plan import LEAST_READINGS, Tuning

LINEAR_NOTE = "The readings say little, so the result is mixed with a smooth, linear estimate."

_FALL = 2.5
"""The power in a picture falls as its frequency to this power."""

_STEPS, _MOST_READINGS = 40, 2**17
"""Lanczos's method takes so many steps, and holds a copy of the readings for each."""

_FEW = 200
"""So few readings get a step each, which is exact."""

_MODES = 300
"""The spectrum is flat over one low frequency per this many readings, so that `_STEPS` suffice."""

_ROUNDING = 1e-6
"""Readings that a flat scene explains to within this share hold nothing more."""

_PROBED = 2**12
"""The likelihood is averaged over as many probes, up to four, as make about so many values."""

_RATIOS, _LARGE_ERRORS = (0.015, 0.04, 0.1), (0.2, 0.65, 0.85)
"""At these ratios, the readings say little if the held-out error is this share of the contrast."""

_USUAL_SHARE, _SHARE_SPREAD = 1.0, 0.3
"""The share of the linear estimate that is then best, as a rule, and how far that varies."""

_LEAST_SHARE = 0.1
"""A smaller share is not worth its time."""


def linear_share(tuning: Tuning) -> float:
    """How much of the linear estimate to mix in, as the held-out readings tell."""
    problem, known, pilot = tuning.problem, tuning.known, tuning.pilot
    count = problem.measurements.size
    if expects_exact(tuning.schedule) or count > _MOST_READINGS or not known.contrast:
        return 0.0
    if pilot is None:
        return _USUAL_SHARE * (count < LEAST_READINGS and known.ratio < _RATIOS[-1])
    errors = pilot.errors(problem.start)
    # A full scan errs by no more than its noise, however hard its readings are to predict.
    error = known.noise if known.ratio >= FULL else typical(errors) / known.gain
    says_little = error > np.interp(known.ratio, _RATIOS, _LARGE_ERRORS) * known.contrast
    if not (says_little or _samples_frames(problem)):
        return 0.0
    change = errors - pilot.errors(linear_estimate(pilot.problem))
    # Least squares, in which the usual share counts for more the noisier the errors are.
    weight = inner(errors, errors) / errors.size / _SHARE_SPREAD**2
    share = (inner(errors, change) + weight * _USUAL_SHARE) / (inner(change, change) + weight or 1)
    return min(share, 1.0) if share > _LEAST_SHARE else 0.0


def linear_estimate(problem: Problem) -> Array:
    """The estimate that takes the scene to be smooth, and nothing more."""
    from scipy.fft import dctn, idctn

    A, y = problem.operator, problem.measurements
    if _samples_frames(problem):
        return problem.clip(interpolated(A, y))
    spectrum, light = _spectrum(problem), flat_response(A).ravel().astype(np.float64)
    light *= bool(flat_level(A, light))  # Some cameras are blind to the brightness.

    def detail(values: Array) -> Array:
        """The brightness is fitted last, and has no part in the likelihood."""
        return without_brightness(values.ravel().astype(np.float64), light)

    def scene(z: Array) -> Array:
        back = A.adjoint(z.reshape(y.shape).astype(y.dtype))
        return np.asarray(idctn(spectrum * dctn(back, norm="ortho"), norm="ortho"))

    def covariance(z: Array) -> Array:
        return detail(A.forward(scene(detail(z))))

    x = np.zeros(A.input_shape)
    if (size := length(detail(y))) > _ROUNDING * length(y):
        values, weights, vectors = _lanczos(covariance, detail(y))
        # Too few steps lump the small eigenvalues together, and say nothing of a ρ below them.
        least = max(1e-9 * values.max(), values.min() * (y.size > _FEW))
        rhos = np.geomspace(least, values.max() * y.size / 4, 100)[:, None]
        # Twice the negative log-likelihood of a reading, with the scene's contrast at its best.
        costs = np.log((weights**2 / (values + rhos)).sum(axis=1))
        for part in range(probes := min(-(-_PROBED // y.size), 4)):
            probe = Stream(0, "linear", part).uniform(y.size) - 0.5
            found, shares, _ = _lanczos(covariance, detail(probe))
            costs += (shares**2 * np.log(found + rhos)).sum(axis=1) / probes
        chances = np.exp(-y.size / 2 * (costs - costs.min()))
        x = size * scene(detail(chances / chances.sum() @ (weights / (values + rhos)) @ vectors))
    return problem.clip(x + flat_level(A, problem.residual(x.astype(y.dtype))))


def _samples_frames(problem: Problem) -> bool:
    """How fast a video changes is not known, so its samples are interpolated instead."""
    return scene_kind(problem.operator) == "video" and samples(problem.operator)


def _spectrum(problem: Problem) -> Array:
    """The power that each cosine is expected to hold, up to a factor."""
    shape = problem.start.shape
    sides = shape[:1] if len(shape) == 1 else shape[:2]
    indices: tuple[Array, ...] = np.indices(shape, np.float32, sparse=True)
    frequency = np.sqrt(
        sum((k * max(sides) / n) ** 2 for k, n in zip(indices, sides, strict=False))
    )
    knee = max((problem.measurements.size / _MODES) ** (1 / len(sides)), 1)
    # Colours, bands and frames are much alike.
    across = math.prod((1 + k for k in indices[2:]), start=np.float32(1))
    return np.asarray(((1 + frequency / knee) * across) ** -_FALL, np.float32)


def _lanczos(apply: Callable[[Array], Array], start: Array) -> tuple[Array, Array, Array]:
    """A symmetric map's approximate eigenvalues, the part of `start` in each, and the vectors."""
    steps = start.size if start.size <= _FEW else _STEPS
    basis, small = np.zeros((steps, start.size)), np.zeros((steps, steps))
    for k in range(steps):
        basis[k] = start / length(start)
        start = apply(basis[k])
        small[k] = basis @ start
        start -= small[k] @ basis
        start -= basis @ start @ basis  # Rounding leaves a part that has been covered.
        if length(start) <= 1e-6 * small[0, 0]:
            break
    values, vectors = np.linalg.eigh(small[: k + 1, : k + 1])
    return values.clip(0), vectors[0], vectors.T @ basis[: k + 1]
