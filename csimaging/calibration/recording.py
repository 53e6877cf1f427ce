"""Readings and their camera, as the corrections so far leave them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csimaging.calibration.models.alignment import Alignment, aperture_of, best_alignment
from csimaging.calibration.models.blocks import BlockModel, has_blocks
from csimaging.calibration.models.coding import Plane, planes_of
from csimaging.calibration.models.pairs import Pairs
from csimaging.calibration.models.smooth_fit import Fit, shows_patterns, smooth_fit
from csimaging.calibration.proposal import Proposal
from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator, flat_response
from csimaging.core.spec import PluginSpec
from csimaging.recon.blur import blur_of
from csimaging.recon.dead_readings import dead_readings
from csimaging.recon.validation import Candidate

_LEAST_READINGS = 64
"""In a scan with fewer usable readings, no fault can be told from the scene."""

_MOST_NEGATIVE = 0.3
"""The share of a snapshot, by size, that noise on a black ground may put below zero."""


@dataclass(frozen=True, eq=False)
class Camera:
    """What probing an operator shows, so that a plugin is treated as a built-in camera is.

    `spec` is what the operator was built from, so that other options can be tried.
    """

    operator: Operator
    spec: PluginSpec | None = None
    is_corrected: bool = False

    @property
    def light(self) -> Array:
        """The readings of a scene of ones."""
        return flat_response(self.operator)

    @cached_property
    def shows_patterns(self) -> bool:
        """Whether it takes one reading after another, each of much of the scene."""
        return self.light.size >= _LEAST_READINGS and shows_patterns(self.operator)

    @cached_property
    def pairs(self) -> Pairs | None:
        """Its pairs, if each pattern is followed by its complement."""
        return Pairs.of(self.operator) if self.shows_patterns else None

    @cached_property
    def blocks(self) -> BlockModel | None:
        """Its model, if it applies one random matrix to every block of the scene."""
        return BlockModel.of(self.operator)

    @cached_property
    def planes(self) -> tuple[Plane, ...]:
        """Its masks, if it is an image sensor behind some."""
        is_lit = self.light.max() > 0 and self.light.min() > -0.1 * self.light.max()
        return planes_of(self.operator) if is_lit and not has_blocks(self.operator) else ()


@dataclass(frozen=True, eq=False)
class Recording:
    """The input to each fault's `propose`: readings, their camera, and fits that faults share.

    Attributes:
        camera: What took the readings.
        readings: Some snapshots or detectors of one file, along the last axis. The first is the
            one to examine, and the others serve the faults that they share with it.
        held: The readings that the user holds out. No fault may see them.
        strip: The part of a large scene on which proposals are judged.
        thorough: Whether to run the slow checks too.
    """

    camera: Camera
    readings: Array
    held: Array
    strip: tuple[slice, slice] | None = None
    thorough: bool = False

    @property
    def operator(self) -> Operator:
        return self.camera.operator

    @cached_property
    def stack(self) -> Array:
        """The readings, with NaN for those that are held out or not finite."""
        return np.where(self.held[..., None] | ~np.isfinite(self.readings), np.nan, self.readings)

    @property
    def y(self) -> Array:
        """The snapshot to examine."""
        return self.stack[..., 0]

    @cached_property
    def scan(self) -> Array | None:
        """A single-pixel camera's readings as a list, with dead ones NaN, if enough are left."""
        if not self.camera.shows_patterns:
            return None
        y = np.where(dead_readings(self.y, self.operator), np.nan, self.y).ravel()
        pairs = y.reshape(-1, 2 if self.camera.pairs else 1)
        known = pairs[np.isfinite(pairs).all(axis=1)]
        return y if known.size >= max(_LEAST_READINGS, y.size / 10) and np.ptp(known) else None

    @cached_property
    def fit(self) -> Fit:
        """A rough fit of the `scan`, whose residual shows its faults."""
        assert self.scan is not None
        return smooth_fit(self.operator, self.scan, rough=True)

    @cached_property
    def unsteady_pairs(self) -> Pairs | None:
        """The camera's pairs, if the sums in the `scan` are more than a constant and noise."""
        pairs = self.camera.pairs
        return pairs if pairs and self.scan is not None and not pairs.is_steady(self.scan) else None

    @cached_property
    def is_positive(self) -> bool:
        """Whether the readings are positive but for noise. Only then does a mask show in them."""
        return length(np.fmin(self.y, 0)) <= _MOST_NEGATIVE * length(np.nan_to_num(self.y))

    @cached_property
    def alignment(self) -> Alignment | None:
        """How a video or spectral camera's mask lies on the snapshots, until it is corrected."""
        camera, light = self.camera, self.camera.light
        if light.ndim < 2 or camera.is_corrected or camera.shows_patterns or not self.is_positive:
            return None
        sides, channels = light.shape[:2], math.prod(light.shape[2:])
        aperture = aperture_of(self.operator, light.reshape(*sides, channels)[..., 0])
        first = self.stack.reshape(*sides, channels, -1)[:, :, 0]
        return best_alignment(first, aperture) if aperture else None

    @cached_property
    def candidate(self) -> Candidate:
        """The readings and operator as the judge compares them, cut to the `strip` if any."""
        # Under a blur, a haze in the scene can mimic a dark level, until the scene has its bounds.
        blurs = blur_of(self.operator.simplified(self.y)[0])
        whole = Candidate(self.y, self.operator, bounds=None if blurs else (None, None))
        return whole.window(*self.strip) if self.strip else whole

    def after(self, proposal: Proposal) -> "Recording":
        """The recording with the proposal's change made, or itself if nothing changes."""
        if not (proposal.step or proposal.operator):
            return self
        snapshots = list(np.moveaxis(self.readings, -1, 0))
        if proposal.step:
            changed = len(snapshots) if proposal.shared else 1
            snapshots[:changed] = map(proposal.step, snapshots[:changed])
        camera = self.camera
        if proposal.operator:
            camera = Camera(proposal.operator, is_corrected=True)
        return replace(self, camera=camera, readings=np.stack(snapshots, axis=-1))
