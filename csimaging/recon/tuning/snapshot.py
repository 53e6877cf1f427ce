"""The noise in a video snapshot, whose sensor pixels each see one small part of the scene.

The error on a held-out reading is its noise plus the error of the estimate. The noise is the same
everywhere, or grows with the root of the light if it is photon noise. But the estimate errs at
edges, and least at pixels that the mask seldom opens. So the usual error of dim pixels bounds the
noise, and the nearer it is to the error of all, the more of it is noise. Few readings are needed,
and the estimate should be good, so the pilot runs far.
"""

import math
from dataclasses import replace

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, flat_response, scene_kind
from csimaging.core.stream import Stream
from csimaging.recon.tuning.estimates import typical
from csimaging.recon.tuning.pilot import Pilot, PilotResult

_PILOT_SHARE = 0.6
_FAST_FALL = 0.93
"""A stricter limit than other pilots have. On any slow scene the error falls about as sigma does,
to 0.95 of itself in an iteration, and a longer run would then gain little for its time."""
_RUN = 40
"""Of this many consecutive readings, the dimmest is held out. One in four runs gives another."""
_LEAST_READINGS = 2**10
_WHITE, _PHOTON = (0.55, 1.0, 0.8), (0.64, 0.85, 0.75)
"""The evenness from which errors begin to count as noise, from which they all do, and from which
that is reported. Pure noise has 1, and clean clips have up to 0.7."""
_EVENER = 0.1, 0.18
"""Allowing for the light must raise the evenness by the first of these for photon noise to count,
and by the second for it to count in full. A texture under even light shows no such rise."""
_TEXTURE = 0.76
"""The errors of a texture are seldom more even, so the rise is counted from no higher than this."""
_DARK = 0.03
"""Even a black pixel is taken to have the noise of this share of the mean light."""
_SHADOW = 0.2
"""Below this share of the mean light, photons are too few to measure their noise by."""
_MEAN_ROOT = 0.8222
"""The mean of √|z| for a standard normal z."""
_LOCAL = 0.1
"""Readings are local if the places that they see spread over this share of the scene's side."""


def snapshot_readings(A: Operator) -> tuple[Array, Array] | None:
    """The dim and the usual readings to hold out, or None for another kind of camera."""
    if scene_kind(A) != "video" or len(A.input_shape) < 3 or flat_response(A).min() < 0:
        return None
    dim, usual = _held_out(flat_response(A).ravel())
    return (dim, usual) if len(dim) * _RUN >= _LEAST_READINGS and _is_local(A, dim) else None


def by_evenness(pilot: Pilot, dim: int) -> PilotResult:
    """Run a pilot whose first held-out readings are the `dim` ones."""
    is_given, mean = pilot.known.certain, float(pilot.whole.measurements.mean())
    plain = _plainest(pilot, dim)
    for step in pilot.steps(_PILOT_SHARE, fast_fall=_FAST_FALL):
        errors = pilot.errors(step.estimate, ignore_brightness=False).astype(np.float64)
        readings, errors = pilot.readings - errors / 2, errors / pilot.known.gain
        pilot.known = known = replace(pilot.known, error=typical(errors[dim:]))
        if is_given:
            continue
        usual, evenness = _evenness(errors, slice(dim))
        white = min(usual * _share(evenness, _WHITE), known.error)
        photon, certain = _photon_noise(errors, _photon_growth(readings, mean), plain)
        # Where noise grows less than photon noise does, that estimate can exceed the whole error.
        photon = min(photon, math.sqrt(np.mean(errors[dim:] ** 2)))
        certain |= evenness > _WHITE[2]
        pilot.known = replace(known, noise=max(white, photon), certain=certain)
    return pilot.result(step)


def _photon_noise(errors: Array, growth: Array, plain: Array) -> tuple[float, bool]:
    """The noise that follows the light's `growth` in the `plain` errors, and whether it is sure."""
    usual, evenness = _evenness(errors / growth, plain)
    as_white = _evenness(errors, plain)[1]
    rise = evenness - min(as_white, _TEXTURE) if evenness > as_white else 0.0
    growing = float(np.interp(rise, _EVENER, (0, 1)))
    return usual * _share(evenness, _PHOTON) * growing, evenness > _PHOTON[2] and growing > 0.5


def _photon_growth(readings: Array, mean: float) -> Array:
    """The photon noise of each reading, over that of a `mean` one."""
    return np.asarray(np.sqrt((np.maximum(readings / (mean or 1), 0) + _DARK) / (1 + _DARK)))


def _plainest(pilot: Pilot, dim: int) -> Array:
    """The half of the well lit `dim` readings whose neighbours the first guess explains best.

    The errors of a texture grow with the light too, so photon noise is sought away from textures.
    """
    y, places = pilot.whole.measurements, pilot.held[:dim, None] + np.r_[-4:0, 1:5]
    left = np.abs(pilot.whole.residual(pilot.problem.start).take(places, mode="clip"))
    around = y.take(places, mode="clip")
    left /= _photon_growth(around, float(y.mean()))
    lit = around.mean(axis=1) > _SHADOW * y.mean()
    return np.lexsort((left.mean(axis=1), ~lit))[: max(np.count_nonzero(lit) // 2, dim // 8)]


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
    return bool(max(rows.std() / shape[0], columns.std() / shape[1]) >= _LOCAL)


def _evenness(errors: Array, some: Array | slice) -> tuple[float, float]:
    """The usual size of `some` errors, and that over the root mean square of all.

    Both are means, so no single reading or region can tip them.
    """
    usual = (float(np.sqrt(np.abs(errors[some])).mean()) / _MEAN_ROOT) ** 2
    return usual, usual / (math.sqrt(np.mean(errors**2)) or 1)


def _share(evenness: float, limits: tuple[float, float, float]) -> float:
    return float(np.interp(evenness, limits[:2], (0, 1)))
