"""The noise in a full scan, which has a reading for every pixel and so can be inverted.

Held-out readings take a busy picture for a noisy one. That costs a full scan its exact answer, so
the inverse overrules them. Noise is the same at every frequency, and shows in the plainest
parts of the picture. What a scene itself has there is weaker at high frequencies than at low ones.
"""

import math
from dataclasses import replace

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator, has_fast_solve
from csimaging.core.solver import Problem
from csimaging.core.stream import Stream
from csimaging.recon.tuning.estimates import LEAST_RHO, Estimates, typical

_SIDE, _LEAST_PATCHES, _MOST_PATCHES = 8, 9, 2**12
"""The picture is cut into patches of this side. The plainest quarter of them is looked at."""

_BANDS = 2, 6, 9
"""The low, middle and high frequencies of a patch begin at these sums of their two indices."""

_WHITE, _NOT_WHITE = (1.3, 1.15), (3.5, 1.35)
"""The low and the middle band over the high one: below both of the first they hold nothing but
noise, and above either of the second they hold too much of the scene for noise to matter."""

FULL = 0.9
"""A scan with this ratio, or more, is nearly full."""

_NEARLY_EXACT, _MARGIN = 2.0**-16, 2.0
"""The ρ of an ill-conditioned inverse. Its few weakest directions decide, hence the margin."""

_LITTLE, _ROUNDING = 0.1, 1e-5
"""Shares of a typical reading: noise counts as little below the first, and as none below the
second."""


def noise_in_spare_readings(camera: Operator, raw: Array, problem: Problem) -> float | None:
    """The noise in a reading, if a full scan's spare `raw` readings show that there is little.

    The sums of pairs are such readings. They hold noise alone, however busy the scene is.
    """
    A, y = problem.operator, problem.measurements
    spare = np.count_nonzero(np.isfinite(raw)) - y.size
    if y.size < FULL * problem.start.size or spare < 2:
        return None
    simple, readings = camera.simplified(raw)
    # Without an exact inverse, as for a binned blur, most of what is left would be the scene.
    if readings.size == raw.size or not has_fast_solve(simple):
        return None
    left = (raw - camera.forward(A.adjoint(A.solve_gram(y))))[np.isfinite(raw)]
    noise = length(left - left.mean()) / math.sqrt(spare)
    if noise > _LITTLE * typical(y):
        return None
    return noise * (noise > _ROUNDING * typical(raw[np.isfinite(raw)]))


def with_noise_of_inverse(known: Estimates, whole: Problem, estimate: Array) -> Estimates:
    """`known`, with its noise checked against the `estimate` once that fits all the readings."""
    if (bands := _as_noise(known, whole, estimate, LEAST_RHO)) is None:
        return known
    *lower, most = bands
    if np.greater(lower, np.multiply(_NOT_WHITE, most)).any() or most <= _ROUNDING * known.contrast:
        return replace(known, noise=0.0, certain=False)
    if np.less_equal(lower, np.multiply(_WHITE, most)).all():
        return replace(known, noise=float(most), certain=True)
    return replace(known, noise=min(known.noise, float(most)))


def most_noise(known: Estimates, whole: Problem, estimate: Array) -> float:
    """The most noise that the inverse of an ill-conditioned scan can be hiding.

    Such an inverse magnifies noise, so the bound is far closer than that of held-out readings.
    """
    bands = _as_noise(known, whole, estimate, _NEARLY_EXACT)
    return math.inf if bands is None else _MARGIN * float(bands[-1])


def _as_noise(known: Estimates, whole: Problem, estimate: Array, rho: float) -> Array | None:
    """For each band of the fitted `estimate`, the noise that would fill it. None if not known."""
    A, rho = whole.operator, rho * known.gain**2
    if known.ratio < FULL:
        return None
    bands = _plainest(estimate + A.adjoint(A.solve_gram(whole.residual(estimate), rho)))
    unit = Stream(0, "full scan").normal(whole.measurements.size).astype(estimate.dtype)
    of_unit = _plainest(A.adjoint(A.solve_gram(unit.reshape(A.output_shape), rho)))
    return None if bands is None or of_unit is None else bands / (of_unit * known.gain)


def _plainest(x: Array) -> Array | None:
    """The root mean square of each band in the plainest patches, or None if there are too few."""
    from scipy.fft import dctn

    height, width = (1, 2 * _SIDE) if x.ndim == 1 else (_SIDE, _SIDE)
    x = np.atleast_2d(x)
    down, across = len(x) // height, x.shape[1] // width
    if down * across * math.prod(x.shape[2:]) < _LEAST_PATCHES:
        return None
    patches = x[: down * height, : across * width].reshape(down, height, across, width, -1)
    patches = patches.transpose(0, 2, 4, 1, 3).reshape(-1, height, width)
    patches = patches[:: len(patches) // _MOST_PATCHES | 1].astype(np.float64)
    energy = dctn(patches, axes=(1, 2), norm="ortho") ** 2
    band = np.digitize(np.indices((height, width)).sum(axis=0), _BANDS)
    means = np.array([energy[:, band == k].mean(axis=1) for k in (1, 2, 3)])
    # For each band the other two pick the patches. Its own noise would pick its weakest draws.
    plain = np.argsort(means.sum(axis=0) - means, axis=1)[:, : max(len(patches) // 4, 3)]
    return np.asarray(np.sqrt(np.take_along_axis(means, plain, axis=1).mean(axis=1)))
