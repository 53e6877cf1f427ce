"""Shrinkage of the 3-D DCT of the patches along each track.

A patch is cut at whole pixels. What remains of its position is made up by the 2-D transform, whose
cosines are shifted by that fraction of a pixel. So warping costs nothing, and unlike interpolation
it blurs nothing: the inverse transform gives back the very pixels.

Two things say how much of a coefficient to keep: how large it and its neighbours are, and how large
it was in the last result, which is cleaner. The second is a Wiener filter.
"""

from numpy import float32

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, simd_kernel
from csimaging.core.simd import (
    LANES,
    load,
    maximum,
    minimum,
    scratch,
    scratch_integers,
    splat,
    spread,
    store,
    total,
)
from csimaging.transforms.motion.frames import MARGIN
from csimaging.transforms.motion.small_matrices import accumulate, multiply

PHASES = 16
"""Positions are rounded to this many parts of a pixel."""
ANALYSE_DOWN, ANALYSE_ACROSS, RESTORE_DOWN, RESTORE_ACROSS = range(4)
"""The order of the matrices in `bases`."""

# A coefficient's energy is its square, in units of the threshold.
_LARGEST_ENERGY = 7.0
"""Energies are capped here, or one strong coefficient would keep all the noise around it."""
_OWN, _IN_SPACE, _IN_TIME = 0.62, 0.176, 0.116
"""The weights of a coefficient's own energy, and of each neighbour's in the flattened spectrum."""
_LEAST_ENERGY = 0.41
"""The share that is kept rises from zero at this weighted sum, to all at one more."""
_CLEAN_GAIN = 3.9
"""Turns an energy in the last result into the ratio of signal to noise for the Wiener filter."""

Taps = tuple[int, ...]


@simd_kernel
def shrink_tracks(
    noisy: Array,
    clean: Array,
    trust: float,
    taps: Taps,
    bases: Array,
    window: Array,
    in_time: Array,
    per_threshold: Array,
    spans: Array,
    centres: Array,
    order: Array,
    bounds: Array,
    sums: Array,
    weights: Array,
    start: int,
    stop: int,
) -> None:
    """Add the shrunk patches of some bands of tracks to `sums`, and their `weights` likewise.

    `trust` is the weight of the filter from the `clean` frames. `taps` has the patch's length,
    which makes that a constant for the compiler. `in_time[n]` holds the DCT of n frames and its
    inverse. A track that keeps few coefficients has kept little noise, and so weighs more.
    """
    size, longest, (_, rows, pitch) = len(taps), centres.shape[1], weights.shape
    area = size * size
    half, patches = scratch(longest * area), scratch(longest * area)
    spectra, energies = scratch(2 * longest * area), scratch((longest + 2) * area)
    corners, phases = scratch_integers(longest), scratch_integers(2 * longest)
    for k in range(bounds[start], bounds[stop]):
        track = order[k]
        first, length = spans[track, 0], spans[track, 1]
        for n in range(length):
            top, down = _split(centres[track, n, 0], size)
            left, across = _split(centres[track, n, 1], size)
            corners[n] = ((first + n) * rows + top) * pitch + left
            phases[2 * n], phases[2 * n + 1] = 4 * down * area, 4 * across * area
        weight = float32(0)
        for c in range(len(noisy)):
            channel = c * weights.size
            for which in range(2 if trust else 1):
                planes = clean if which else noisy
                for n in range(length):
                    basis = phases[2 * n] + ANALYSE_DOWN * area
                    corner = channel + corners[n]
                    multiply(taps, bases, basis, planes, corner, pitch, half, n * area)
                for n in range(length):
                    basis = phases[2 * n + 1] + ANALYSE_ACROSS * area
                    multiply(taps, half, n * area, bases, basis, size, patches, n * area)
                _mix(in_time, 2 * length, length, area, patches, spectra, which * length * area)
            kept = _shrink(spectra, length, size, per_threshold, c, trust, energies)
            if c == 0:
                weight = float32(length) / kept
            _mix(in_time, 2 * length + 1, length, area, spectra, patches, 0)
            for n in range(length):
                basis = phases[2 * n + 1] + RESTORE_ACROSS * area
                multiply(taps, patches, n * area, bases, basis, size, half, n * area)
            for n in range(length):
                basis = phases[2 * n] + RESTORE_DOWN * area
                multiply(taps, bases, basis, half, n * area, size, patches, 0)
                accumulate(taps, patches, 0, weight, sums, channel + corners[n], pitch)
        for n in range(length):
            accumulate(taps, window, 0, weight, weights, corners[n], pitch)


@inline
def _split(centre: float32, size: int) -> tuple[int, int]:
    """A patch's first row or column in the mirrored frames, and the phase that is left over."""
    steps = int(centre * float32(PHASES) + float32((MARGIN + (1 - size) / 2) * PHASES + 0.5))
    return steps // PHASES, steps % PHASES


@inline
def _mix(
    matrices: Array, which: int, length: int, area: int, patches: Array, out: Array, first: int
) -> None:
    """Multiply a stack of patches by one of the `matrices`, along time, into `out[first:]`."""
    longest = matrices.shape[-1]
    for j in range(0, area, 4 * LANES):
        for k in range(length):
            a = b = c = d = splat(0)
            for n in range(length):
                factor, at = spread(matrices, (which * longest + k) * longest + n), n * area + j
                a += factor * load(patches, at)
                b += factor * load(patches, at + LANES)
                c += factor * load(patches, at + 2 * LANES)
                d += factor * load(patches, at + 3 * LANES)
            at = first + k * area + j
            store(out, at, a)
            store(out, at + LANES, b)
            store(out, at + 2 * LANES, c)
            store(out, at + 3 * LANES, d)


@inline
def _shrink(
    spectra: Array,
    length: int,
    size: int,
    per_threshold: Array,
    c: int,
    trust: float,
    energies: Array,
) -> float32:
    """Shrink all of the first spectrum but its mean. Return about how many coefficients are left.

    The clean spectrum follows it. `energies` has a blank patch at each end.
    """
    area, zero, one = size * size, splat(0), splat(1)
    mean, kept = spectra[0], zero
    first, count = c * per_threshold.shape[1] * area, length * area
    for j in range(0, count, LANES):
        ratio = load(spectra, j) * load(per_threshold, first + j)
        store(energies, area + j, minimum(ratio * ratio, splat(_LARGEST_ENERGY)))
    for j in range(count, count + area, LANES):
        store(energies, area + j, zero)
    for j in range(0, count, LANES):
        at = area + j
        in_space = load(energies, at - 1) + load(energies, at + 1)
        in_space += load(energies, at - size) + load(energies, at + size)
        in_time = load(energies, at - area) + load(energies, at + area)
        energy = splat(_OWN) * load(energies, at)
        energy += splat(_IN_SPACE) * in_space + splat(_IN_TIME) * in_time
        share = minimum(maximum(energy - splat(_LEAST_ENERGY), zero), one)
        if trust:
            ratio = load(spectra, count + j) * load(per_threshold, first + j)
            share += splat(trust) * (one - one / (one + splat(_CLEAN_GAIN) * ratio * ratio) - share)
        store(spectra, j, share * load(spectra, j))
        kept += share
    spectra[0] = mean
    return float32(total(kept) + float32(1))
