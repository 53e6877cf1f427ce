"""The smoothest picture that explains the readings: a cheap way to measure a scan's faults.

The fit minimises

    cost = ‖y − Ax − Bw‖² / e + λ‖∇x‖²

over the picture x and the weights w, where e is the energy of one pattern. The columns of B are
what a fault would add to the readings, such as a constant for ambient light. This is the most
likely picture under a Gaussian prior, so M·log(cost) compares models of M readings as a
log-likelihood does, and the residual is nearly white. It takes only `forward` and `adjoint`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from csimaging.calibration.evidence import ROUNDING, outlier_limit
from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator, flat_response, row_energy, scene_kind
from csimaging.core.stream import Stream
from csimaging.recon.holdout import carries_mean

_SMOOTHING = 0.1
"""λ. It keeps conjugate gradients quick, and noise out of the picture."""

_ROUGH_STEPS, _MOST_STEPS = 5, 40

_BLIND = 1e-6
"""Patterns with less than this share of their energy in the mean do not see the brightness."""

_LEAST_SIDE = 8
"""In pixels. A smaller picture is too rough to show a fault."""

_MOST_PHASES = 4
"""A list may have a column for a pattern's complement, or for each phase of a fringe."""

_LEAST_COVER = 1 / 32
"""The share of the scene that a pattern must cover. A raster scan's readings predict no others."""

_LARGEST, _SHUFFLES = 6, 8
"""How many of the largest readings are clipped, and how many shuffles measure chance roughness."""

_MANY = 2**14
"""From this many readings on, shuffles vary so little that two are enough."""

_OTHER_SIGN = 0.05
"""The share of a picture, by its total size, to which noise and ringing may give the wrong sign."""

_TAIL = 0.15
"""The share of the readings, the largest, that `structure` clips if it is asked for the bulk."""


class Fit(NamedTuple):
    """A picture and its fit to the readings, which are flat and in the order taken."""

    image: Array
    weights: Array
    """The weight of each column."""
    predicted: Array
    """Ax + Bw, also for the readings that are NaN."""
    residual: Array
    """The readings less their prediction, and zero for those that are NaN."""
    cost: float
    known: int
    """The number of readings that are not NaN."""

    def advantage(self, rival: "Fit") -> float:
        """Twice the log-likelihood ratio. A column that explains nothing adds about 1."""
        return self.known * math.log((rival.cost / rival.known) / (self.cost / self.known))


def shows_patterns(operator: Operator) -> bool:
    """Whether the readings are a list, each from a pattern that covers much of a picture."""
    scene, shape = operator.input_shape, operator.output_shape
    if scene_kind(operator) == "signal" or len(scene) < 2 or min(scene[:2]) < _LEAST_SIDE:
        return False
    if math.prod(shape[1:]) > _MOST_PHASES or not row_energy(operator):
        return False
    count = math.prod(shape)
    patterns = (np.abs(pattern(operator, at)) for at in (count // 2, count // 3, count - 2))
    return any(p.sum() ** 2 > np.square(p).sum() * max(_LEAST_COVER * p.size, 4) for p in patterns)


def smooth_fit(
    operator: Operator,
    y: Array,
    columns: Array | None = None,
    *,
    start: Fit | None = None,
    rough: bool = False,
) -> Fit:
    """Fit a picture, and the weights of the M×K `columns`, to the readings that are not NaN.

    A `rough` fit stops after a few steps. Its residual shows faults, but its cost is too high.
    """
    y, energy = y.ravel(), row_energy(operator)
    known = np.isfinite(y)
    y = np.where(known, y, 0)
    # The brightness is one more column, which takes the huge eigenvalue of 0/1 patterns out of A.
    flat = flat_response(operator).ravel().astype(np.float64)
    sees_brightness = flat @ flat > _BLIND * math.prod(operator.input_shape) * energy
    basis = (flat * sees_brightness)[:, None]
    if columns is not None:
        basis = np.column_stack([basis, columns])
    seen = basis * known[:, None]
    inverse = _inverse(seen.T @ seen)

    def unexplained(values: Array) -> Array:
        return np.asarray(values * known - seen @ (inverse @ (values @ seen)))

    x, readings = np.zeros(operator.input_shape), np.zeros(len(y))
    if start is not None:
        x = start.image - start.image.mean()
        readings = forward(operator, x)
    residual, bend = unexplained(y - readings), _SMOOTHING * _laplacian(x)
    descent = direction = adjoint(operator, residual) / energy - bend
    size, cost = np.vdot(descent, descent), residual @ residual / energy + np.vdot(x, bend)
    for _ in range(_ROUGH_STEPS if rough else _MOST_STEPS):
        moved, bent = forward(operator, direction), _SMOOTHING * _laplacian(direction)
        change = unexplained(moved)
        if not (curvature := change @ change / energy + np.vdot(direction, bent)) > 0:
            break
        step = size / curvature
        x, bend = x + step * direction, bend + step * bent
        readings, residual = readings + step * moved, residual - step * change
        cost -= step * size
        if step * size < cost * (0.02 if rough else max(0.2 / len(y), 1e-5)):
            break
        descent = adjoint(operator, residual) / energy - bend
        size, before = np.vdot(descent, descent), size
        direction = descent + size / before * direction
    weights = inverse @ ((y - readings) @ seen)
    # Below this cost, the rounding of single precision is all that is left to explain.
    least = 1e-10 * (y @ y) / energy + 1e-300
    cost = float(residual @ residual / energy + np.vdot(x, bend) + least)
    count = max(int(known.sum()), 1)
    return Fit(x + weights[0], weights[1:], readings + basis @ weights, residual, cost, count)


def slow_shapes(count: int, curves: int) -> Array:
    """A line, a parabola and then cosines of rising frequency, as columns with no mean."""
    time = (2 * np.arange(count) + 1) / count - 1
    # cos kθ is the k-th Chebyshev polynomial of cos θ, which is quicker than k cosines.
    cosines = chebvander(np.cos(np.pi / 2 * (time + 1)), max(curves - 2, 0))[:, 1:]
    return np.vstack([time, time**2 - np.mean(time**2), cosines.T])[:curves].T


def brightness(operator: Operator, y: Array) -> float:
    """The z-score by which the readings that are not NaN show a scene whose mean is above zero."""
    known = np.isfinite(y := y.ravel())
    y, light = y[known], flat_response(operator).ravel()[known].astype(np.float64)
    if (size := float(np.linalg.norm(light))) ** 2 <= _BLIND * y.size * row_energy(operator):
        return 0.0
    return float(light @ y / size / (np.std(y - light * (light @ y) / size**2) or 1e-300))


def roughness(operator: Operator, y: Array) -> float:
    """The log of the total variation of Aᵀy, over that of noise."""
    known, detail = _detail(operator, y, _LARGEST)
    noise = Stream(0, "roughness").bits(len(detail)) - 0.5
    return _log_roughness(operator, known, detail) - _log_roughness(operator, known, noise)


def structure(operator: Operator, y: Array, bulk: bool = False) -> float:
    """The z-score by which the readings make a smoother picture than they do when shuffled.

    With `bulk`, many large readings are clipped, so that a pattern or two count for nothing.
    """
    known, detail = _detail(operator, y, max(_LARGEST, bulk * int(_TAIL * np.isfinite(y).sum())))
    random, count = np.random.default_rng(0), _SHUFFLES if y.size < _MANY else 2
    others = [_log_roughness(operator, known, random.permutation(detail)) for _ in range(count)]
    gain = np.mean(others) - _log_roughness(operator, known, detail)
    return float(gain / max(np.std(others, ddof=1), 0.5 / math.sqrt(y.size)))


def _detail(operator: Operator, y: Array, largest: int) -> tuple[Array, Array]:
    """Which readings are known, and those without the brightness, the `largest` clipped."""
    known, light = np.isfinite(y := y.ravel()), flat_response(operator).ravel().astype(float)
    detail, light = y[known] - np.median(y[known]), light[known] - np.median(light[known])
    detail -= light * (detail @ light / (light @ light or 1))
    most = np.partition(np.abs(detail), -largest)[-largest]
    return known, detail.clip(-most, most) * (most > ROUNDING * np.abs(y[known]).mean())


def _log_roughness(operator: Operator, known: Array, detail: Array) -> float:
    values = np.zeros(len(known))
    values[known] = detail - detail.mean()
    back = adjoint(operator, values)
    return math.log((length(gradient(back)) + 1e-300) / (back.std() + 1e-300))


def outliers(operator: Operator, fit: Fit) -> Array:
    """Where a reading is far from its fit, but for those that alone give the brightness."""
    errors = np.where(fit.residual, np.abs(fit.residual), np.nan)
    least = ROUNDING * np.abs(fit.predicted).mean()
    is_far = errors > max(outlier_limit(np.append(errors, 0)), least)
    light = flat_response(operator).ravel()
    brighter = np.abs(light - np.median(light))
    return np.asarray(is_far & ~carries_mean(brighter))


def pattern(operator: Operator, place: int) -> Array:
    """The pattern of the reading in this flat `place`."""
    return adjoint(operator, np.arange(math.prod(operator.output_shape)) == place)


def forward(operator: Operator, x: Array) -> Array:
    """Ax as a flat list, in double precision."""
    return operator.forward(x.astype(operator.dtype)).astype(np.float64).ravel()


def adjoint(operator: Operator, y: Array) -> Array:
    """Aᵀy for a flat list, in double precision."""
    readings = y.astype(operator.dtype).reshape(operator.output_shape)
    return operator.adjoint(readings).astype(np.float64)


def gradient(x: Array) -> Array:
    """The differences between neighbouring pixels, down and across, as one list."""
    return np.concatenate([(x[1:] - x[:-1]).ravel(), (x[:, 1:] - x[:, :-1]).ravel()])


def detailed(operator: Operator, fit: Fit) -> Array:
    """The fit's picture, with the detail that smoothing left in the residual put back."""
    return np.asarray(fit.image + adjoint(operator, fit.residual) / row_energy(operator))


def sign_of(x: Array) -> int:
    """1 or −1 if a picture has that sign nearly everywhere, as one of light has, and else 0."""
    balance = float(x.sum() / (np.abs(x).sum() or 1))
    return int(np.sign(balance)) * (abs(balance) > 1 - 2 * _OTHER_SIGN)


def variation(x: Array) -> float:
    """A roughness that favours a few sharp edges, where the fit's cost favours many soft ones."""
    return float(np.sqrt(np.abs(gradient(x))).sum())


def _laplacian(x: Array) -> Array:
    """∇ᵀ∇x."""
    down, across, result = x[1:] - x[:-1], x[:, 1:] - x[:, :-1], np.zeros_like(x)
    result[1:] += down
    result[:-1] -= down
    result[:, 1:] += across
    result[:, :-1] -= across
    return result


def _inverse(gram: Array) -> Array:
    """The pseudo-inverse, for columns of any lengths."""
    lengths = np.sqrt(gram.diagonal())
    scale = np.divide(1, lengths, out=np.zeros(len(gram)), where=lengths > 0)
    scales = np.outer(scale, scale)
    if len(gram) == 1:
        return scales
    return np.asarray(np.linalg.pinv(gram * scales, rcond=1e-11, hermitian=True) * scales)
