"""The turn and the shift in whole pixels at which a mask's pattern shows best in a snapshot.

A scene is smoother than a mask, so a snapshot's fine texture is mostly the mask's, and a
correlation finds it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter

from csimaging.calibration.evidence import threshold
from csimaging.core.arrays import Array, inner, length
from csimaging.core.operator import Operator, scene_kind

_FINE = 7
"""Texture is what differs from the mean of this many pixels."""

_SLIGHT = 0.3
"""Optics register a mask to about half a pixel, which costs less than this share of the match."""

_DECISIVE, _STRONG = 10, 4
"""A match this many times the threshold ends the search, and one this strong can be sharpened."""

_BLURRED = 0.25
"""In a blurred mask, the edges at neighbouring pixels have more than this correlation."""


@dataclass(frozen=True)
class Aperture:
    """What a snapshot camera prints on its sensor when it looks at a flat scene.

    That is `copies` of `pattern`, each `step` pixels further along `axis`.
    """

    pattern: Array
    copies: int = 1
    step: int = 0
    axis: int = 1

    @property
    def offsets(self) -> Array:
        return self.step * np.arange(self.copies)

    @property
    def sensor(self) -> tuple[int, int]:
        reach, (height, width) = int(self.offsets[-1]), self.pattern.shape
        return (height, width + reach) if self.axis else (height + reach, width)

    @property
    def is_sharp(self) -> bool:
        """Whether the pattern changes from pixel to pixel along `axis`. A real lens blurs it."""
        rough = np.diff(self.pattern, axis=1 - self.axis)
        return inner(rough, np.roll(rough, 1, self.axis)) < _BLURRED * inner(rough, rough)

    def with_step(self, step: int) -> "Aperture":
        """The aperture with as many copies as span the same sensor at that step."""
        return replace(self, copies=int(self.offsets[-1]) // step + 1, step=step)

    def light(self) -> Array:
        """The snapshot of a flat scene."""
        light = np.zeros(self.sensor, np.float32)
        height, width = self.pattern.shape
        for offset in self.offsets:
            top, left = (0, offset) if self.axis else (offset, 0)
            light[top : top + height, left : left + width] += self.pattern
        return light


def aperture_of(operator: Operator, light: Array) -> Aperture | None:
    """The aperture of a snapshot camera whose response to a flat scene is `light`, else None."""
    shape = tuple(operator.input_shape)
    if scene_kind(operator) not in ("video", "spectral") or len(shape) < 3 or light.ndim != 2:
        return None
    margins = np.subtract(light.shape, shape[:2])
    if light.min() < 0 or light.max() == 0 or margins.min() != 0:
        return None
    axis = int(margins.argmax())
    if margins.any() and shape[2] > 1 and (len(shape), len(operator.output_shape)) == (3, 2):
        pattern = operator.adjoint(np.ones(light.shape, operator.dtype))[..., shape[2] // 2]
        step = int(margins[axis]) // (shape[2] - 1)
        dispersed = Aperture(np.ascontiguousarray(pattern, np.float32), shape[2], step, axis)
        alike = dispersed.sensor == light.shape
        if alike and length(dispersed.light() - light) < 1e-3 * length(light):
            return dispersed
    return Aperture(light.astype(np.float32))


class Turn(NamedTuple):
    """A `fault` of orientation, and the `expression` and function that undo it."""

    fault: str
    expression: str
    apply: Callable[[Array], Array]


TURNS = (
    Turn("", "mask", lambda m: m),
    Turn("flipped up-down", "np.flipud(mask)", np.flipud),
    Turn("flipped left-right", "np.fliplr(mask)", np.fliplr),
    Turn("rotated by 180° (flipped both ways)", "np.rot90(mask, 2)", lambda m: np.rot90(m, 2)),
    Turn("transposed", "np.swapaxes(mask, 0, 1)", lambda m: m.T),
    Turn("rotated by 90° clockwise", "np.rot90(mask)", np.rot90),
    Turn("rotated by 90° anticlockwise", "np.rot90(mask, -1)", lambda m: np.rot90(m, -1)),
    Turn(
        "transposed and rotated by 180°",
        "np.rot90(np.swapaxes(mask, 0, 1), 2)",
        lambda m: np.rot90(m.T, 2),
    ),
)

Shift = tuple[int, int]


@dataclass(frozen=True)
class Alignment:
    """An `aperture` after a `turn`, laid on the snapshot whose texture has this `spectrum`."""

    turn: Turn
    aperture: Aperture
    spectrum: Array
    damping: float = 1.0

    @cached_property
    def scores(self) -> Array:
        """The z-scores of one copy of the pattern at every circular shift.

        This is a Wiener deconvolution by the pattern, so a blurred or striped mask gives a sharp
        peak. Less `damping` makes the peak sharper still, and lower.
        """
        pattern = _texture_spectrum(self.aperture.pattern, self.aperture)
        power = pattern.real**2 + pattern.imag**2
        ratio = self.spectrum * pattern.conj() / (power + self.damping * power.mean() + 1e-20)
        scores = fft.irfft2(ratio, self.aperture.sensor)
        return np.asarray(scores / (scores.std() or 1))

    def sharpened(self) -> "Alignment":
        """The same with finer detail in the scores, if the match is strong enough to spare it."""
        sharp = replace(self, damping=0.05)
        return sharp if sharp.totals.max() > _STRONG * threshold() else self

    @cached_property
    def totals(self) -> Array:
        """The z-scores of all copies together."""
        axis, offsets = self.aperture.axis, self.aperture.offsets
        total = np.zeros_like(self.scores)
        for offset in offsets:
            total += np.roll(self.scores, -offset, axis)
        return total / (total.std() or 1)

    def profile(self, shift: Shift) -> Array:
        """The z-scores at every pixel from the first copy to the last."""
        axis = self.aperture.axis
        line = self.scores.take(shift[1 - axis], 1 - axis, mode="wrap")
        places = shift[axis] + np.arange(self.aperture.offsets[-1] + 1)
        return np.asarray(line.take(places, mode="wrap"))

    def shift(self) -> Shift:
        """The shift that fits best; none if that is not clearly better than none."""
        totals = self.totals
        place = np.array(np.unravel_index(totals.argmax(), totals.shape))
        down, across = map(int, (place + np.array(totals.shape) // 2) % totals.shape)
        best = down - totals.shape[0] // 2, across - totals.shape[1] // 2
        gain, error = self._gain(best, (0, 0))
        if gain <= max(threshold() * error, _SLIGHT * self._bands(best).mean()):
            return 0, 0
        return self._shortest(best)

    def expression(self) -> str:
        """The Python that turns and shifts the mask so."""
        turned, shift = self.turn.expression, self.shift()
        return f"`np.roll({turned}, {shift}, axis=(0, 1))`" if any(shift) else f"`{turned}`"

    def sentence(self, subject: str) -> str:
        """How the `subject`, a mask, is turned and shifted, and what mends it."""
        sides = zip(map(abs, self.shift()), ("row", "column"), strict=True)
        distance = " and ".join(f"{n} {unit}{'s' * (n > 1)}" for n, unit in sides if n)
        faults = filter(None, (self.turn.fault, distance and f"shifted by {distance}"))
        return f"The {subject} looks {' and '.join(faults)}. The snapshot fits {self.expression()}."

    def _shortest(self, best: Shift) -> Shift:
        """Where the outer bands are dark, shifts by whole bands tie. The least is the likeliest."""
        axis, step, shortest = self.aperture.axis, self.aperture.step, best
        while step and 2 * abs(shortest[axis]) > step:
            along = shortest[axis] - step * int(np.sign(shortest[axis]))
            shorter = (best[0], along) if axis else (along, best[1])
            gain, error = self._gain(best, shorter)
            if gain > 2 * error:
                break
            shortest = shorter
        return shortest

    def _bands(self, shift: Shift) -> Array:
        return self.profile(shift)[self.aperture.offsets]

    def _gain(self, new: Shift, old: Shift) -> tuple[float, float]:
        """How much more of the pattern one shift finds than another, and the standard error."""
        axis, offsets = self.aperture.axis, self.aperture.offsets
        differing = 2 * len(offsets)
        if new[1 - axis] == old[1 - axis]:
            differing = len(np.setxor1d(offsets + new[axis], offsets + old[axis]))
        return float(self._bands(new).sum() - self._bands(old).sum()), differing**0.5


def best_alignment(y: Array, aperture: Aperture) -> Alignment | None:
    """The turn of the aperture that stands out in the mean of one or more snapshots."""
    stack = y.reshape(*y.shape[:2], -1)
    usable = np.isfinite(stack)
    mean = np.where(usable, stack, stack.mean(where=usable) if usable.any() else 0).mean(axis=2)
    snapshot = (mean / (np.abs(mean).max() or 1)).astype(np.float32)
    turned = [(turn, replace(aperture, pattern=turn.apply(aperture.pattern))) for turn in TURNS]
    fitting = [(turn, laid) for turn, laid in turned if laid.sensor == snapshot.shape]
    if not fitting:
        return None
    spectrum = _texture_spectrum(snapshot, fitting[0][1])
    best, record = None, threshold(len(TURNS) * snapshot.size)
    for turn, laid in fitting:
        alignment = Alignment(turn, laid, spectrum)
        peak = float(alignment.totals.max())
        if peak > _DECISIVE * threshold():
            return alignment if laid.step else alignment.sharpened()
        if peak > record or (turn is TURNS[0] and alignment.totals[0, 0] > threshold()):
            # A symmetric mask fits in several ways, of which the earlier is the simpler.
            best, record = alignment, max(record, peak / (1 - _SLIGHT))
    return best if best is None or aperture.step else best.sharpened()


def _texture_spectrum(image: Array, aperture: Aperture) -> Array:
    """The spectrum of the image's texture, evened out so that no bright edge dominates.

    Nothing is filtered along a dispersion, where it would blur one band into the next.
    """
    size = [_FINE, _FINE]
    if aperture.step:
        size[aperture.axis] = 1
    fine = image - uniform_filter(image, size)
    energy = np.abs(uniform_filter(fine * fine, 2 * _FINE + 1))
    even = fine / np.sqrt(energy + 0.1 * energy.mean() + 1e-10)
    return np.asarray(fft.rfft2(even, aperture.sensor))
