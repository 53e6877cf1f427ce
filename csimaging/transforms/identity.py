"""Sparsity in the signal itself."""

import numpy as np

from csimaging.core.arrays import Array, Scene
from csimaging.core.prior import Schedule, Transform


class Identity(Transform):
    """The signal's own samples are its coefficients, as in the paper's experiments."""

    def analyze(self, x: Array) -> Array:
        return np.array(x)

    def synthesize(self, coefficients: Array) -> Array:
        return np.array(coefficients)

    def schedule(self, scene: Scene) -> Schedule:
        return Schedule(iterations=300, first=2.0, last=0.01)
