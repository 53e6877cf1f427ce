"""Colour video, H×W×3×T, under a prior that knows only the three axes of grey video."""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.hooks import optional_method
from csimaging.core.operator import Operator, scene_kind
from csimaging.core.prior import Denoiser, Transform


def begin(prior: Denoiser, operator: Operator) -> Denoiser:
    """The prior for one reconstruction, run on each colour in turn if it has to be."""
    scene, shape = scene_kind(operator), operator.input_shape
    if scene != "video" or len(shape) != 4 or prior.takes_colour_video is True:
        return prior.begin(scene)
    priors = [prior.begin(scene) for _ in range(shape[2])]
    transforms = [each for each in priors if isinstance(each, Transform)]
    return _TransformByColour(transforms) if transforms else _DenoiserByColour(priors)


class _DenoiserByColour(Denoiser):
    def __init__(self, priors: list[Denoiser]) -> None:
        self._priors = priors

    def denoise(self, x: Array, sigma: float) -> Array:
        return np.stack([p.denoise(_colour(x, c), sigma) for c, p in enumerate(self._priors)], 2)


class _TransformByColour(_DenoiserByColour, Transform):
    def __init__(self, transforms: list[Transform]) -> None:
        super().__init__([*transforms])
        self._transforms = list(enumerate(transforms))

    def analyze(self, x: Array) -> Array:
        return np.stack([t.analyze(_colour(x, c)) for c, t in self._transforms])

    def synthesize(self, coefficients: Array) -> Array:
        return np.stack([t.synthesize(coefficients[c]) for c, t in self._transforms], 2)

    def patch_means(self, coefficients: Array) -> Array | None:
        means = optional_method(self._transforms[0][1], "patch_means")(coefficients[0])
        return None if means is None else np.broadcast_to(means, coefficients.shape)

    def shrink(self, x: Array, threshold: float) -> Array:
        return np.stack([t.shrink(_colour(x, c), threshold) for c, t in self._transforms], 2)


def _colour(x: Array, index: int) -> Array:
    return np.ascontiguousarray(x[:, :, index])
