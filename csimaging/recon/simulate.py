"""Simulated measurements."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.core.arrays import Array, finite_array, length, shaped
from csimaging.core.errors import InputError
from csimaging.core.stream import Stream
from csimaging.recon.adapters import as_operator_of, checked_operator
from csimaging.recon.complex_readings import complex_shape, joined

MOST_PHOTONS = 1e12
"""Beyond this the noise is lost in rounding."""

_ROUNDING = 1e-4
"""A reading may fall below zero by this share of the greatest."""


def simulate(
    scene: ArrayLike,
    operator: Any,
    *,
    snr: float | None = None,
    photons: float | None = None,
    seed: int = 0,
) -> Array:
    """Return the measurements that a camera would take of `scene`.

    They are complex for a complex matrix, function or linear operator.

    Args:
        scene: A picture, video, cube or signal.
        operator: Anything that `reconstruct` takes: an `Operator` or its name, a dense or sparse
            matrix, a SciPy or PyLops linear operator, or a pair of functions (forward, adjoint).
        snr: Adds white Gaussian noise ε, with 10·log₁₀(‖Ax‖²/‖ε‖²) equal to this many decibels.
        photons: Adds photon noise, for this mean count in a reading. The readings keep their units.
            White noise comes on top of it.
        seed: Fixes the noise.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> cs.simulate(np.ones((32, 32)), "hadamard:ratio=0.25", snr=40).shape
        (256,)
    """
    if snr is not None and not snr > -200:
        raise InputError(f"The SNR is a number of decibels, such as 40, not {snr}.")
    if photons is not None and not 0 < photons <= MOST_PHOTONS:
        raise InputError(
            f"The photons are the mean count in a reading, such as 1000, not {photons}."
        )
    scene = np.asanyarray(scene)
    scene = finite_array(scene, "scene", np.float64 if scene.dtype == np.float64 else np.float32)
    A = as_operator_of(operator, scene)
    scene = shaped(scene, tuple(A.input_shape), "scene", A.dtype)
    if np.iscomplexobj(y := A.forward(scene)):
        y = (A := checked_operator(A)).forward(scene)
    noisy = y if photons is None else _counted(y, photons, seed)
    if snr is not None and snr != math.inf:
        noise = Stream(seed, "noise").normal(y.size).reshape(y.shape)
        noisy = noisy + noise * (length(y) / length(noise) * 10 ** (-snr / 20))
    was_split = A is not operator and not isinstance(operator, str) and complex_shape(A)
    return joined(noisy, A.complex_axis) if was_split else noisy


def _counted(y: Array, photons: float, seed: int) -> Array:
    """Poisson counts with a mean of `photons`, in the units of `y`."""
    if y.min() < -_ROUNDING * y.max():
        raise InputError(
            "Photons are counts of light, but some of these readings are negative. Use patterns of "
            "zeros and ones, such as hadamard:split=true, and a scene that is nowhere negative."
        )
    light = np.maximum(y, 0).astype(np.float64)
    unit = light.mean() / photons or 1.0
    random = np.random.default_rng(Stream(seed, "photons").words(1))
    return np.asarray(unit * random.poisson(light / unit), y.dtype)
