"""A constant in every reading: a sensor's dark level, ambient light, or an amplifier's offset.

`core.offset` measures it for every camera. Each kind of camera only supplies what a smooth scene
leaves unexplained in its readings.
"""

from dataclasses import replace

import numpy as np

from csimaging.calibration.evidence import ROUNDING, percent, spread, threshold
from csimaging.calibration.models.blocks import LEAST_BLOCKS
from csimaging.calibration.models.kernel_fit import Displaced
from csimaging.calibration.models.smooth_fit import adjoint, sign_of, smooth_fit
from csimaging.calibration.models.tiles import LEAST_TILES, Tiles, darkest_level, sample_corners
from csimaging.calibration.proposal import Proposal, Rescale
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array
from csimaging.core.hooks import optional_method
from csimaging.core.offset import fit_offset
from csimaging.core.operator import Operator
from csimaging.recon.sliding import is_sliding_mask

_HARMLESS = 0.003
"""A sensor's dark level is left alone below this share of a typical reading."""

_CUT_OFF = 0.01
"""Noise that is cut off at zero has a mean of its own. This share of exact zeros shows that."""

_ENOUGH_READINGS = 2**13
"""So many of a sensor's readings measure the level."""

_SCREENING_Z = 3.5
"""The z-score at which a constant in a scan is worth the fits that measure it."""

MOST_PEAK_RATIO = 4.0
"""No real scene is taken to have a pixel that is this many times as bright as all the others."""


def propose(recording: Recording) -> Proposal | None:
    """Subtract the constant that no scene explains."""
    if own := optional_method(recording.operator, "without_dark")(recording.y):
        return _from_operator(recording.operator, *own)
    if recording.scan is not None:
        return _in_a_scan(recording, recording.scan)
    stack, planes, blocks = recording.stack, recording.camera.planes, recording.camera.blocks
    if blocks and len(y := blocks.sample(stack)) >= LEAST_BLOCKS:
        level, error = fit_offset(lambda values: blocks.detail(values)[0], y)
    elif planes and len(corners := sample_corners(stack, planes, _ENOUGH_READINGS)) >= LEAST_TILES:
        tiles = Tiles(stack, planes, corners, Displaced(0))
        level, error = fit_offset(tiles.unexplained, y := tiles.readings)
        # Premise: no part of the sensor reads less than the dark level, and none is cut off. A
        # level below zero must show in readings below zero.
        level = min(level, darkest_level(stack, planes) * (np.mean(stack == 0) < _CUT_OFF))
        level = max(level, min(float(np.nanmin(stack)), 0))
    else:
        return None
    if abs(level) <= max(threshold() * error, _HARMLESS * np.sqrt(np.nanmean(y**2))):
        return None
    return replace(_subtracting(level), shared=True)


def _subtracting(level: Array | float, fault: str = "") -> Proposal:
    return Proposal(
        fault=fault or f"The readings have a dark level of {np.mean(level):.4g}.",
        action="It is subtracted.",
        remedy="If you know the level, give it with --dark.",
        step=Rescale(offset=level),
    )


def ambient_light(operator: Operator, y: Array, guess: float = 0.0) -> tuple[float, float, str]:
    """The constant in a scan, its z-score, and a sentence unless chance or the scene explain it."""
    level, error = fit_offset(lambda it: smooth_fit(operator, it).residual[:, None], y - guess)
    level += guess
    if (evidence := abs(level) / error) <= threshold() or not _is_identifiable(operator, y, level):
        return level, evidence, ""
    cause = "Ambient light or an offset" if 0 < level < np.nanmedian(y) else "An offset"
    share = f"{percent(abs(level) / np.nanmean(np.abs(y - level)))} of the mean reading without it"
    return level, evidence, f"{cause} adds {level:.3g} to every reading, {share}."


def _in_a_scan(recording: Recording, y: Array) -> Proposal | None:
    operator, light = recording.operator, recording.camera.light.ravel().astype(float)
    if not operator.simplified(np.ones(operator.output_shape, operator.dtype))[1].any():
        return None  # A camera that subtracts its pairs cancels it.
    if is_sliding_mask(operator):
        return None  # Identifiability: so few shifts of one mask leave a scene free to mimic it.
    # The part of a constant that a brighter scene does not explain.
    own, residual = 1 - light * light.sum() / (light @ light or 1), recording.fit.residual
    size = np.linalg.norm(own)
    if size < ROUNDING * y.size**0.5 or abs(own @ residual) <= _SCREENING_Z * size * residual.std():
        return None
    level, evidence, fault = ambient_light(operator, y)
    # Under Hadamard patterns, the noise in the first reading alone looks like such a constant.
    evidence = min(evidence, abs(level) / (spread(y[np.isfinite(y)]) or np.inf))
    if not fault:
        return None
    # The evidence counts only if the corrected picture has one sign, as light does.
    evidence *= abs(sign_of(smooth_fit(operator, y - level, rough=True).image))
    return replace(_subtracting(level, fault), imitable=True, evidence=evidence)


def _is_identifiable(operator: Operator, y: Array, level: float) -> bool:
    """Whether the constant cannot be a pixel that every pattern passes, as Hadamard's first is."""
    exposure = adjoint(operator, np.ones(len(y)))
    excess = np.abs(exposure - np.median(exposure))
    if excess.max() < threshold(excess.size) * excess.std() + ROUNDING * exposure.max():
        return True
    # A fit from few readings spreads a point out, so the pixel is dimmed alike.
    pixel = level * len(y) / exposure.max() * min(len(y) / exposure.size, 1)
    scene = smooth_fit(operator, y - level, rough=True).image
    # A pixel of the opposite sign to the scene is implausible at half that size.
    least = MOST_PEAK_RATIO if pixel * scene.sum() > 0 else MOST_PEAK_RATIO / 2
    return bool(abs(pixel) > least * np.abs(scene).max())


def _from_operator(
    given: Operator, camera: Operator, level: Array, said: list[str]
) -> Proposal | None:
    """What a camera found by `Operator.without_dark`. It is judged like any other proposal."""
    if camera is given and not np.any(level):
        return None
    return replace(
        _subtracting(level, "" if np.any(level) else "The camera's own arrays have a dark level."),
        report=tuple(said) or None,
        operator=None if camera is given else camera,
        evidence=0.0 if camera is given else 2 * threshold(),  # A dark corner shows it directly.
        shared=True,
    )
