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
_RUN = 40
"""Of this many consecutive readings, the dimmest is held out. One in four runs gives another."""
_LEAST_READINGS = 2**10
_WHITE, _PHOTON = (0.55, 1.0, 0.8), (0.76, 0.87, 0.82)
"""The evenness from which errors begin to count as noise, from which they all do, and from which
that is reported. Pure noise has 1. Clean clips have up to 0.7, and up to 0.8 when each error is
divided by the root of its light, as photon noise calls for."""
_DARK = 0.03
"""Even a black pixel is taken to have the noise of this share of the mean light."""
_MEAN_ROOT = 0.8222
"""The mean of √|z| for a standard normal z."""


def snapshot_readings(A: Operator) -> tuple[Array, Array] | None:
    """The dim and the usual readings to hold out, or None for another kind of camera."""
    if scene_kind(A) != "video" or len(A.input_shape) < 3 or flat_response(A).min() < 0:
        return None
    dim, usual = _held_out(flat_response(A).ravel())
    return (dim, usual) if len(dim) * _RUN >= _LEAST_READINGS and _is_local(A, dim) else None


def by_evenness(pilot: Pilot, dim: int) -> PilotResult:
    """Run a pilot whose first held-out readings are the `dim` ones."""
    told, mean = pilot.known.certain, float(pilot.whole.measurements.mean())
    for step in pilot.steps(_PILOT_SHARE):
        errors = pilot.errors(step.estimate, ignore_brightness=False).astype(np.float64)
        light = np.maximum((pilot.readings - errors / 2) / (mean or 1), 0)
        errors /= pilot.known.gain
        pilot.known = known = replace(pilot.known, error=typical(errors[dim:]))
        if told:
            continue
        usual, evenness = _evenness(errors, dim)
        noise, certain = min(usual * _share(evenness, _WHITE), known.error), evenness > _WHITE[2]
        usual, of_photons = _evenness(errors / np.sqrt((light + _DARK) / (1 + _DARK)), dim)
        if of_photons > evenness:
            noise = max(noise, usual * _share(of_photons, _PHOTON))
            certain |= of_photons > _PHOTON[2]
        pilot.known = replace(known, noise=noise, certain=certain)
    return pilot.result(step)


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


def _evenness(errors: Array, dim: int) -> tuple[float, float]:
    """The usual size of the first `dim` errors, and that over the root mean square of all.

    Both are means, so no single reading or region can tip them.
    """
    usual = (float(np.sqrt(np.abs(errors[:dim])).mean()) / _MEAN_ROOT) ** 2
    return usual, usual / (math.sqrt(np.mean(errors**2)) or 1)


def _share(evenness: float, limits: tuple[float, float, float]) -> float:
    return float(np.interp(evenness, limits[:2], (0, 1)))
