"""Brings an operator into the form that message passing assumes, or refuses it.

The theory wants a matrix of independent entries with no mean. Whether an operator acts like one is
found by probing it, so a user's own matrix or plugin is judged as the built-in ones are.
"""

import math
from collections.abc import Iterator

import numpy as np

import csimaging as cs

_LEAST_READINGS = 32


def energy(values: cs.Array) -> float:
    """‖values‖², summed in double precision."""
    return float(np.square(values, dtype=np.float64).sum())


class Sensing:
    """A without its response to a flat scene, which is used to read the scene's mean alone.

    That one direction is far stronger than the rest under 0/1 patterns or an all-ones row, and
    would make the iteration diverge.
    """

    def __init__(self, operator: cs.Operator) -> None:
        self._A, self._random = operator, np.random.RandomState(0)
        self.size, self.count = math.prod(operator.input_shape), math.prod(operator.output_shape)
        if self.count < _LEAST_READINGS:
            raise _refusal(f"it takes fewer than {_LEAST_READINGS} readings")
        flat = np.asarray(operator.forward(np.ones(operator.input_shape, operator.dtype)))
        self._flat, self._flat_energy = flat, energy(flat) or 1.0
        probes = [self.centred(self._signs(operator.output_shape)) for _ in range(self._draws)]
        spread = [operator.adjoint(probe) for probe in probes]
        self.gain = sum(map(energy, spread)) / sum(map(energy, probes))
        """The mean squared length of a row."""
        if not self.gain:
            raise _refusal("it measures nothing but the mean")
        if self._flat_energy < 1e-3 * self.gain * self.count:
            self._flat = 0 * flat  # It is blind to the mean, and gave rounding error.
        second = sum(energy(self._measure(x)) for x in spread) / sum(map(energy, probes))
        self.variance = second / self.gain**2 - 1
        """Of the eigenvalues of AAᵀ/gain: M/N for independent entries, 0 for orthogonal rows."""
        self._require_even_spectrum()
        self._require_incoherence()

    def mean(self, y: cs.Array) -> float:
        """The flat scene that best explains `y`."""
        return float(np.sum(self._flat * y, dtype=np.float64)) / self._flat_energy

    def centred(self, y: cs.Array) -> cs.Array:
        """`y` without what a flat scene explains."""
        return np.asarray(y - self.mean(y) * self._flat, self._A.dtype)

    def back(self, z: cs.Array) -> cs.Array:
        """Aᵀz for centred z, scaled so that back(Ax) is x plus noise."""
        return self._A.adjoint(z) * (self.size / (self.count * self.gain))

    def deviation(self, z: cs.Array) -> float:
        """The standard deviation of that noise."""
        return math.sqrt(energy(z) * self.size / self.gain) / self.count

    @property
    def _draws(self) -> int:
        return -(-4096 // self.count)

    def _measure(self, x: cs.Array) -> cs.Array:
        return self.centred(self._A.forward(np.asarray(x, self._A.dtype)))

    def _signs(self, shape: cs.Shape) -> cs.Array:
        return np.asarray(self._random.choice([-1, 1], shape), self._A.dtype)

    def _require_even_spectrum(self) -> None:
        """No eigenvalue of AAᵀ may lie far beyond those of a Gaussian matrix."""
        ratio, z, top = self.count / self.size, self._signs(self._A.output_shape), 0.0
        for _ in range(8):
            z = self._measure(self._A.adjoint(z / math.sqrt(energy(z)))) / self.gain
            top = math.sqrt(energy(z))
        if self.variance > 1.25 * ratio + 0.05 or top > 1.25 * (1 + math.sqrt(ratio)) ** 2:
            raise _refusal("its patterns differ in strength, or resemble each other")
        if ratio - self.variance > 0.75:
            raise _refusal("its patterns are orthogonal and nearly complete")

    def _require_incoherence(self) -> None:
        """Every scene must give the same signal, and leave noise that is spread evenly."""
        slack = 0.1 + 5 * math.sqrt(2 / self.count)
        for scene in self._waves():
            seen = energy(self._measure(scene)) * self.size / (self.count * self.gain)
            if abs(seen / energy(scene) - 1) > slack:
                raise _refusal("it favours some frequencies over others")
        for part in self._halves():
            scene = self._signs(part.shape) * part
            error = self.back(self._measure(scene)) - scene
            if (
                energy(error) > 0.01 * energy(scene)
                and abs(energy(error * part) / energy(error) - part.mean()) > slack / 2
            ):
                raise _refusal("its readings do not each mix the whole scene")

    def _waves(self) -> Iterator[cs.Array]:
        for axis, place in enumerate(np.indices(self._A.input_shape)):
            side = self._A.input_shape[axis]
            for cycles in {1, 2, 7, side // 4, side // 2} & set(range(1, side)):
                yield np.cos(np.pi * cycles * (place + 0.5) / side)

    def _halves(self) -> Iterator[cs.Array]:
        for side, place in zip(self._A.input_shape, np.indices(self._A.input_shape), strict=True):
            if side > 1:
                yield place < side // 2


def _refusal(reason: str) -> cs.InputError:
    return cs.InputError(
        f"The solver damp does not suit this operator: {reason}. It needs patterns that act like "
        "independent random ones, as those of gaussian and binary do. Use the solver gap."
    )
