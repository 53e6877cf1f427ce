"""Light that changes during a scan: y = g(t)·Ax + b(t), with the lamp in g and daylight in b.

Pairs show the course of the drift in their sums, and a plain list in the roughness of its picture.
That course is then put down to the gain g or to the offset b.
"""

import numpy as np

from csimaging.calibration.evidence import LIKELY, ROUNDING, outlier_limit, percent
from csimaging.calibration.faults.dark_level import MOST_PEAK_RATIO, ambient_light
from csimaging.calibration.models.drift_fit import DriftFit, fit_drift
from csimaging.calibration.models.pairs import Pairs, differences, sums
from csimaging.calibration.models.smooth_fit import Fit, outliers, sign_of, smooth_fit, variation
from csimaging.calibration.proposal import Proposal, Rescale
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array
from csimaging.recon.sliding import is_sliding_mask

_FEW_PIXELS = 0.2  # Hadamard patterns turn a drift into less than this share of the pixels.
_ONE_TONE = 4  # The columns that fit a flicker of one frequency.
_AS_GOOD = 0.85  # A parabola stands in for a richer drift if it has this share of the gain.
_HARMLESS = 0.05  # A drift is ignored if it adds less than this share to the pairs' noise variance.
_LIKELIER_DAYLIGHT = 0.17  # A lamp seldom drifts by more than this share of its light,
_SUDDEN = 10  # or jumps by this many times its mean rate.
_DIMMEST = -0.5  # No lamp loses more than this share of its mean light.
_UNDERSHOOT = 0.25  # Daylight is positive, but its fit may dip by this share of its range.


def propose(recording: Recording) -> Proposal | None:
    """Scale the readings to the mean light, or subtract the changing offset."""
    if (y := recording.scan) is None:
        return None
    pairs = recording.camera.pairs
    if pairs and not recording.unsteady_pairs:
        return None
    if (found := _in_pairs(pairs, y) if pairs else _in_a_list(recording, y)) is None:
        return None
    fault, gain, offset, evidence = found
    gain, offset = gain.reshape(recording.y.shape), offset.reshape(recording.y.shape)
    return Proposal(
        fault=fault,
        action="The readings are brought to a steady light.",
        remedy="Let the lamp warm up, and shield the detector.",
        step=Rescale(gain, offset),
        slope=gain,
        imitable=not pairs,
        evidence=evidence,
    )


def _in_a_list(recording: Recording, y: Array) -> tuple[str, Array, Array, float] | None:
    """The drift's sentence, gain, offset and z-score, from a fit of picture and drift together."""
    operator, light = recording.operator, recording.camera.light
    # Identifiability: a scene's coarse shapes would read as a drift does.
    if is_sliding_mask(operator):
        return None
    y = np.where(outliers(operator, recording.fit), np.nan, y)

    def fitter(columns: Array, start: Fit) -> Fit:
        """Spikes that the drift hid are left out once a fit shows them."""
        fit = smooth_fit(operator, y, columns, start=start)
        y[spikes := outliers(operator, fit)] = np.nan
        return smooth_fit(operator, y, columns, start=fit) if spikes.any() else fit

    rough = smooth_fit(operator, y, rough=True) if np.isnan(y).any() else recording.fit
    if (found := fit_drift(fitter, rough)) is None:
        return None
    steady, best = found
    before, after = (it.fit.image * np.sign(best.fit.image.sum()) for it in found)
    change = np.square(before - after - np.median(before - after))
    in_few_pixels = change.sum() ** 2 < np.square(change).sum() * _FEW_PIXELS * change.size
    top, bottom = after.max(), min(after.min(), 0)
    stand_out = before.max() > MOST_PEAK_RATIO * top or before.min() < bottom - top / 2
    # Under sinusoidal patterns, points read as several tones, whose removal leaves a signed image.
    are_points = best.others.shape[1] > _ONE_TONE and not sign_of(after)
    if in_few_pixels and (are_points or not stand_out):
        # Identifiability: the scene may have such pixels, but they hardly ever mimic a parabola.
        rich, best = best, DriftFit.of(fitter, best.fit, 2, steady.others)
        if best.penalised_gain(steady) < _AS_GOOD * rich.penalised_gain(steady):
            return None
    if variation(best.fit.image) > variation(before):
        return None
    trend, ambient, level = best.trend, float(best.fit.weights[0]), float(np.nanmean(y))
    is_lit = np.median(light) > ROUNDING * light.max() > 0  # Else no reading shows the lamp.
    fault, gain, offset = _cause(trend, level, ambient if is_lit else level, 0)
    ambient, certainty, also = ambient_light(operator, y * gain - offset, ambient)
    offset = offset + ambient * (certainty > LIKELY)
    fault += f" {also}" * bool(also and abs(ambient) > np.ptp(trend))
    # A few pixels hardly change the prediction, so the fit serves as the evidence.
    return fault, gain, offset, in_few_pixels * best.fit.advantage(steady.fit) ** 0.5


def _in_pairs(pairs: Pairs, y: Array) -> tuple[str, Array, Array, float] | None:
    """The drift's sentence, gain, offset and z-score, from a fit to the sums of the pairs."""
    if pairs.is_diffracted(y):
        return None
    excess = pairs.excess(y)
    used = pairs.main & (np.abs(excess) <= outlier_limit(excess))

    def fitter(columns: Array, _: object) -> Fit:
        design, totals = sums(columns)[used], sums(y)[used]
        weights = np.linalg.lstsq(design.T @ design, design.T @ totals, rcond=1e-9)[0]
        left = np.where(used, sums(y - (predicted := columns @ weights)), 0)
        cost = float(left @ left + ROUNDING**2 * totals @ totals) + 1e-300
        return Fit(np.zeros(0), weights, predicted, left.repeat(2), cost, len(totals))

    if (found := fit_drift(fitter, fitter(np.ones((len(y), 1)), None))) is None:
        return None
    steady, best = found
    trend, level = best.trend, float(best.fit.weights[0])
    # Premise: the sums are steady but for the drift, or it makes up most of their scatter.
    rest = np.where(used.repeat(2), y - trend, np.nan)
    if 2 * best.fit.cost > steady.fit.cost and not pairs.is_steady(rest):
        return None
    dark = y[pairs.dark & pairs.main.repeat(2) & np.isfinite(y)]
    ambient, swing = float(dark[0]) if len(dark) else 0.0, differences(y - trend)
    harm = (swing * trend[::2] / (level - ambient or np.inf)) ** 2 + differences(trend) ** 2
    if np.nanmean(harm) < _HARMLESS * best.fit.cost / best.fit.known:
        return None
    start = trend[0] if len(dark) else trend.min()
    return *_cause(trend, level, ambient, start), best.fit.advantage(steady.fit) ** 0.5


def _cause(trend: Array, level: float, ambient: float, start: float) -> tuple[str, Array, Array]:
    """The sentence that reports a drift, and the gain and the offset that undo it.

    The readings hardly tell a lamp from daylight, so this goes by what is usual. `level` is the
    mean reading, and `ambient` the part of it that was not the scene's when the trend was `start`.
    """
    change = trend / (level - ambient or np.inf)
    size, jumps = float(np.ptp(change)), np.abs(np.diff(change))
    is_unusual = size > _LIKELIER_DAYLIGHT or jumps.max() > max(size / 2, _SUDDEN * jumps.mean())
    daylight = change + (ambient - start) / (level - ambient or np.inf)
    if not size or change.min() < _DIMMEST or (is_unusual and daylight.min() > -_UNDERSHOOT * size):
        fault = f"Ambient light or the offset drifted by {np.ptp(trend):.3g} during the scan."
        return fault, np.ones(len(trend)), trend
    fault = f"The lamp or the detector's gain drifted by {percent(size)} during the scan."
    return fault, 1 / (1 + change), (level + trend) / (1 + change) - level
