"""What the power spectrum of a blurred picture says about its noise and its scene.

A cosine of the readings has the variance D·S + σ², where D is the blur's gain in energy and S is
the scene's power. S changes slowly with the frequency, and D quickly. So the part of the power that
does not follow D, among neighbouring frequencies, is noise. Over all, S falls as s/|f|²ᵖ.
"""

import math

import numpy as np

from csimaging.core.arrays import Array

_EXPONENTS, _USUAL_EXPONENT = (1.0, 1.25, 1.5, 1.75), 1.5
_SEARCH = np.geomspace(1e-6, 1e12, 10), np.geomspace(0.1, 10, 7), np.geomspace(0.7, 1.4, 4)
"""The factors tried in turn for s, from where half the cosines are mostly noise."""
_SAMPLES, _CELLS, _ROUNDS = 2**14, 6, 12
"""So many cosines are fitted. S has a level of its own in so many cells each way."""
_NEAR_AXIS = 1 / 16
"""The first cosines each way, up to this share, say little of the noise. A frame or an object's
straight edges give them far more power than their neighbours have."""
_MIDDLE = 0.2, 0.6
"""The middle frequencies, as shares of the highest along one axis."""
_UNSEEN = 0.15
"""σ² is taken to be at least this share of its standard error."""
_ROUNDING = 1e-7
"""The least noise, over the root mean square of the readings' detail."""


class Spectrum:
    """The `cosines` of one plane of the readings, less a flat scene's, and the `gains` D."""

    def __init__(self, cosines: Array, gains: Array) -> None:
        self._power, self._gains = np.square(cosines, dtype=float), gains
        rows, columns = (np.arange(n) / n for n in cosines.shape)
        rows, columns = np.broadcast_arrays(rows[:, None], columns)
        self._frequency = 4 * (np.sin(np.pi / 2 * rows) ** 2 + np.sin(np.pi / 2 * columns) ** 2)
        self._frequency[0, 0] = 1 / cosines.size
        self._cells = (_CELLS * rows).astype(int) * _CELLS + (_CELLS * columns).astype(int)
        usable, radius = np.minimum(rows, columns) > _NEAR_AXIS, np.hypot(rows, columns)
        self._all = _sample(usable)
        self._middle = _sample(usable & (radius > _MIDDLE[0]) & (radius < _MIDDLE[1]))

    def noise(self) -> float:
        """σ. Where the readings cannot tell it from zero, a little is assumed.

        A real sensor's noise may fade at the highest frequencies, as after demosaicing. So the
        middle ones count instead, if they have more and are mostly noise.
        """
        least = _ROUNDING**2 * self._power.mean()
        variance, error = self._level_part(self._all)
        middle = self._level_part(self._middle)[0]
        if middle > variance and middle > np.median(self._power.take(self._middle)):
            variance = middle
        return math.sqrt(max(variance, _UNSEEN * error, least))

    def most_misfit(self) -> float:
        """The most noise that the middle frequencies allow. A wrong blur acts as noise there."""
        variance, error = self._level_part(self._middle)
        return math.sqrt(variance + 3 * error)

    def wiener(self, noise: float) -> tuple[float, float]:
        """Fit s and p by maximum likelihood, and work out Wiener's filter for them.

        Returns:
            The error that it leaves in a pixel, and the standard deviation of its result.
        """
        some = slice(1, None, 2 * self._power.size // _SAMPLES | 1)
        power, fits = self._power.ravel()[some] / noise**2, []
        for exponent in _EXPONENTS:
            signal = self._gains.ravel()[some] * self._frequency.ravel()[some] ** -exponent
            scale = 1 / float(np.median(signal))
            for factors in _SEARCH:
                variances = scale * factors[:, None] * signal + 1
                costs = (power / variances + np.log(variances)).sum(axis=1)
                scale *= float(factors[costs.argmin()])
            fits.append((costs.min(), scale, exponent))
        _, scale, exponent = min(fits)
        scene = scale * noise**2 * self._frequency**-exponent
        shrunk = scene / (self._gains * scene + noise**2)
        contrast = math.sqrt(np.mean(self._power * self._gains * shrunk**2))
        return noise * math.sqrt(shrunk.mean()), contrast

    def _level_part(self, some: Array) -> tuple[float, float]:
        """σ² and its standard error, by least squares with weights from the fit before."""
        power, cells = self._power.take(some), self._cells.take(some)
        signal = self._gains.take(some) * self._frequency.take(some) ** -_USUAL_EXPONENT
        if not power.any():
            return 0.0, 0.0

        def in_cell(values: Array) -> Array:
            return np.asarray(np.bincount(cells, values)[cells])

        least = _ROUNDING**2 * power.mean()
        variance = in_cell(power) / in_cell(np.ones_like(power)) + least
        for _ in range(_ROUNDS):
            weights = (least / variance) ** 2
            shares = weights * signal / in_cell(weights * signal**2)
            level = 1 - signal * in_cell(shares)  # The part of a constant that D cannot mimic.
            information = float(weights @ level**2) or 1.0
            noise = max(float(weights @ (level * power)) / information, 0)
            scene = np.maximum(in_cell(shares * (power - noise)), 0)
            variance = np.sqrt(variance * (scene * signal + noise + least))
        return noise, least * math.sqrt(2 / information)


def _sample(where: Array) -> Array:
    """The flat indices of about `_SAMPLES` of these places, evenly spread."""
    places = np.flatnonzero(where)
    return places[:: places.size // _SAMPLES | 1]
