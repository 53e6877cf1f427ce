"""The checks of a transform or denoiser."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Scene, Shape, describe, scene_of
from csimaging.core.prior import Denoiser, Schedule, Transform
from csimaging.testing._trial import (
    Inapplicable,
    Trial,
    distance,
    noise,
    overrides,
    require,
    require_close,
    require_floats,
    require_pure,
    require_shape,
    spikes,
    through_pickle,
)

_SHAPES: list[Shape] = [(32, 48), (27, 35), (32, 32, 3), (32, 32, 4), (256,)]
_SIGMA = 0.1


@dataclass(frozen=True, kw_only=True)
class PriorTrial(Trial):
    shape: Shape

    @property
    def scene(self) -> Scene:
        return scene_of(self.shape)

    def clean(self) -> Array:
        """A bright rectangle on a gentle slope, within 0..1."""
        axes = np.meshgrid(*(np.linspace(0, 1, side) for side in self.shape), indexing="ij")[:2]
        inside = np.all([abs(axis - 0.45) < 0.25 for axis in axes], axis=0)
        return np.asarray(0.2 + 0.2 * axes[0] + 0.4 * inside, np.float32)

    def noisy(self) -> Array:
        return self.clean() + _SIGMA * noise(self.shape)

    def begun(self) -> Denoiser:
        prior: Denoiser = self.build().begin(self.scene)
        return prior

    def attempt(self) -> None:
        """A prior first meets the scene in `denoise`, so that is where it may decline."""
        self.begun().denoise(self.noisy(), _SIGMA)


def prior_trials(cls: type, arguments: dict[str, Any]) -> list[Trial]:
    return [
        PriorTrial(
            label=f"{scene_of(shape)} {describe(shape)}",
            build=partial(cls, **arguments),
            fallback=len(shape) == 1,
            shape=shape,
        )
        for shape in _SHAPES
    ]


def _transform(trial: PriorTrial) -> Transform:
    if not isinstance(prior := trial.begun(), Transform):
        raise Inapplicable("It has no coefficients.")
    return prior


def shapes(trial: PriorTrial) -> None:
    require_shape(trial.begun().denoise(trial.noisy(), _SIGMA), trial.shape, "denoise")


def dtypes(trial: PriorTrial) -> None:
    prior = trial.begun()
    require_floats(prior.denoise(trial.noisy(), _SIGMA), np.float32, "denoise")
    blank = np.zeros(trial.shape, np.float32)
    require_floats(trial.begun().denoise(blank, _SIGMA), np.float32, "denoise of a blank image")


def perfect_reconstruction(trial: PriorTrial) -> None:
    prior = _transform(trial)
    coefficients = prior.analyze(trial.noisy())
    require(isinstance(coefficients, np.ndarray), "analyze must return one NumPy array.")
    require_close(
        prior.synthesize(coefficients),
        trial.noisy(),
        "synthesize(analyze(x)) misses x by {}. Make synthesize the inverse of analyze: check "
        "the scaling, and crop any padding.",
    )


def shrink(trial: PriorTrial) -> None:
    prior = _transform(trial)
    if not overrides(prior, Transform, "shrink"):
        raise Inapplicable("It uses the default.")
    for threshold in (0.0, _SIGMA):
        require_close(
            prior.shrink(trial.noisy(), threshold),
            Transform.shrink(prior, trial.noisy(), threshold),
            "shrink differs by {} from analyze, soft threshold, synthesize. Correct it, or delete "
            "it to use the default.",
            0.02,
        )


def denoising(trial: PriorTrial) -> None:
    """Priors differ in what they expect, so helping either of two unlike scenes is enough."""
    shares = []
    for clean in (trial.clean(), spikes(trial.shape, 8)):
        noisy = clean + _SIGMA * noise(trial.shape)
        denoised = trial.begun().denoise(noisy.copy(), _SIGMA)
        shares.append(distance(denoised, clean) / distance(noisy, clean))
    require(
        min(shares) < 0.9,
        f"denoise leaves {min(shares):.0%} of the error in a noisy image. It should remove noise "
        "of standard deviation sigma, and return the image rather than the noise.",
    )


def scaling(trial: PriorTrial) -> None:
    wanted = trial.begun().denoise(trial.noisy(), _SIGMA)
    for gain in (256.0, 1 / 1024):
        require_close(
            trial.begun().denoise(gain * trial.noisy(), gain * _SIGMA) / gain,
            wanted,
            f"Scaling x and sigma by {gain:.3g} does not scale the result (off by {{}}). Scenes "
            "come in any units: take thresholds from sigma, and assume no range such as 0..1.",
            0.01,
        )


def schedule(trial: PriorTrial) -> None:
    plan = trial.build().schedule(trial.scene)
    require(
        isinstance(plan, Schedule)
        and isinstance(plan.iterations, int)
        and all(0 < value < math.inf for value in (plan.iterations, plan.first))
        and 0 <= plan.last < math.inf,
        f"schedule returned {plan!r}. Return a Schedule with positive iterations and sigmas.",
    )


def repeatable(trial: PriorTrial) -> None:
    prior = trial.build()

    def run(source: Denoiser) -> Array:
        begun = source.begin(trial.scene)
        return np.array([begun.denoise(trial.noisy(), sigma) for sigma in (2 * _SIGMA, _SIGMA)])

    first = run(prior)
    require_close(
        run(prior),
        first,
        "A second run differs from the first by {}. Seed any random numbers, and keep state only "
        "in a fresh object that begin returns.",
    )
    require_close(run(trial.build()), first, "Two instances differ by {}. Seed any random numbers.")


def inputs_unchanged(trial: PriorTrial) -> None:
    prior = trial.begun()
    if isinstance(prior, Transform):
        require_pure(prior.analyze, trial.noisy(), "analyze")
        require_pure(prior.synthesize, prior.analyze(trial.noisy()), "synthesize")
        require_pure(lambda x: prior.shrink(x, _SIGMA), trial.noisy(), "shrink")
    require_pure(lambda x: prior.denoise(x, _SIGMA), trial.noisy(), "denoise")


def pickling(trial: PriorTrial) -> None:
    prior = trial.build()
    wanted = prior.begin(trial.scene).denoise(trial.noisy(), _SIGMA)
    require_close(
        through_pickle(prior).begin(trial.scene).denoise(trial.noisy(), _SIGMA),
        wanted,
        "A pickled copy gives another result. Keep all its state.",
    )


CHECKS = (
    shapes,
    dtypes,
    perfect_reconstruction,
    shrink,
    denoising,
    scaling,
    schedule,
    repeatable,
    inputs_unchanged,
    pickling,
)
