"""A fine grating over the whole picture of a block camera.

The pixels of a screen or a print make one, and so does their moiré with the mirrors. A prior can
only render it in patches.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.special import bdtrc

from csimaging.calibration.evidence import FALSE_ALARM
from csimaging.calibration.models.blocks import LEAST_BLOCKS, BlockModel
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_FINEST_SCENE, _DEPTHS = 0.2, (0.01, 0.25)
"""A grating is taken for the scene if it has fewer cycles a pixel than this, or if it modulates
more than the greater share of the light. Below the lesser share it is harmless."""

_DIMMEST = 0.05
"""A ripple multiplies the light, so blocks below this share of the brightest show none."""

_LEAST_PEAK, _MOST_RIPPLES = 4, 3
"""The first ripple's least power over that of other fine frequencies, and how many are sought."""

_UNEVEN = 1.6
"""The factor by which the power of a sound scene may vary with the frequency."""


def propose(recording: Recording) -> Proposal | None:
    """Remove the gratings that show in most blocks."""
    if (model := recording.camera.blocks) is None:
        return None
    blocks = model.sample(recording.stack)
    brightness = np.sqrt(np.nanmean(blocks**2, axis=1))
    if len(blocks := blocks[brightness > _DIMMEST * brightness.max(initial=0)]) < LEAST_BLOCKS:
        return None
    if not (ripples := _find(_Ripples(model, recording.held), blocks)).depths:
        return None
    return Proposal(
        fault=f"A ripple with a period of {1 / math.hypot(*ripples.frequencies[0]):.1f} pixels and "
        f"a depth of {ripples.depths[0]:.0%} lies over the whole picture, as from the pixels of a "
        "screen.",
        action="It is removed.",
        remedy="Defocus a little, or change the magnification.",
        step=ripples,
        shared=True,
    )


@dataclass(frozen=True)
class _Ripples:
    """Removes gratings of these `frequencies`, in cycles a pixel down and across.

    Each block has its own depth and phase of each, which are expected to be about `depths`.
    The `held` readings play no part in measuring them.
    """

    model: BlockModel
    held: Array
    frequencies: tuple[tuple[float, float], ...] = ()
    depths: tuple[float, ...] = ()

    def __call__(self, y: Array) -> Array:
        y, whole = y.astype(np.float64), self.model.whole
        blocks = np.where(self.held, np.nan, y)[whole]
        parts = np.array_split(blocks, -(-len(blocks) // 256))
        y[whole] -= np.concatenate([self.fitted(part)[0] for part in parts])
        return y

    def fitted(self, blocks: Array) -> tuple[Array, Array]:
        """The ripples' part in each block's readings, and the depth of each ripple there."""
        model, missing = self.model, ~np.isfinite(blocks)
        rows, columns = np.indices(model.matrix.shape[1:])
        phases = [2 * np.pi * (down * rows + across * columns) for down, across in self.frequencies]
        waves = np.array([wave(phase) for phase in phases for wave in (np.cos, np.sin)])
        variances, part = np.repeat(self.depths, 2) ** 2 / 2, np.zeros_like(blocks)
        for _ in range(2):
            weighted, contrast = model.detail(blocks - part)
            scenes = (model.smooth(weighted)[:, None] * waves).astype(np.float32)
            shapes = np.tensordot(scenes, model.matrix, ((2, 3), (1, 2)))
            pulls = model.weighted(shapes, missing)
            curvature = pulls @ shapes.transpose(0, 2, 1)
            curvature += contrast[:, None, None] ** 2 * np.diag(1 / variances)
            amounts = np.linalg.solve(curvature, pulls @ np.where(missing, 0, blocks)[..., None])
            part = (amounts * shapes).sum(axis=1)
        return part, np.hypot(amounts[:, 0::2, 0], amounts[:, 1::2, 0])


def _find(ripples: _Ripples, blocks: Array) -> _Ripples:
    """Add to the `ripples` each peak of the blocks' median power spectrum, the strongest first."""
    model, rest = ripples.model, blocks
    count, *sides = model.matrix.shape
    grid = [fft.next_fast_len(2 * side) for side in sides]
    down, across = np.meshgrid(fft.fftfreq(grid[0]), fft.rfftfreq(grid[1]), indexing="ij")

    def power(weighted: Array) -> Array:
        back = np.tensordot(weighted.astype(np.float32), model.matrix, 1)
        return np.asarray(np.abs(fft.rfft2(back, grid)) ** 2)

    # What the power is without a ripple, from readings drawn as the model expects them.
    drawn = np.random.default_rng(0).standard_normal((64, count))
    expected = power(drawn @ np.linalg.cholesky(model.precision).T).mean(axis=0)
    while len(ripples.depths) < _MOST_RIPPLES:
        weighted, contrast = model.detail(rest)
        typical = np.median(power(weighted / contrast[:, None]) / expected, axis=0)
        peak = np.unravel_index(typical.argmax(), typical.shape)
        # Without a ripple, each block's power is exponential about that of other fine frequencies.
        height = typical[peak] / (np.median(typical[np.hypot(down, across) > _FINEST_SCENE]) or 1)
        chance = bdtrc((len(blocks) - 1) // 2, len(blocks), 2 ** (-float(height) / _UNEVEN))
        if chance * typical.size > FALSE_ALARM or (height < _LEAST_PEAK and not ripples.depths):
            break
        near = np.hypot(down - down[peak], across - across[peak]) < 1.5 / min(grid)
        frequency = tuple(np.average(f[near], weights=typical[near] ** 2) for f in (down, across))
        frequencies = *ripples.frequencies, frequency
        trial = replace(ripples, frequencies=frequencies, depths=(*ripples.depths, 1))
        depth = float(np.median(trial.fitted(blocks)[1][:, -1]))
        if math.hypot(*frequency) < _FINEST_SCENE or not _DEPTHS[0] < depth < _DEPTHS[1]:
            break
        ripples = replace(trial, depths=(*ripples.depths, depth))
        rest = blocks - ripples.fitted(blocks)[0]
    return ripples
