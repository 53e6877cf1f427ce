"""Cheap signs that another prior may suit a scene better than the usual one does.

Each rival takes one step from the pilot's estimate, and more for as long as its steps help to
predict the held-out readings. On most photographs the first step is the last.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from csimaging.core import registry
from csimaging.core.arrays import Array, inner, length
from csimaging.core.operator import scene_kind
from csimaging.recon.adapters import as_prior, as_solver
from csimaging.recon.colour_video import begin
from csimaging.recon.tuning.pilot import Pilot

POINTS = "identity:ground=true"

_GAINS = {"tv": (0, 0.35, 0.6, 0.9), POINTS: (0.15, 0.15, 0.3, 0.5), "dct": (0.2, 0.35, 0.9, 1.7)}
"""The dB that a rival must gain in its first step, and after 2, 4 and 8. Few photographs do."""

_SIGMAS = np.geomspace(1.0, 0.45, 8).tolist()
"""Each step's sigma, over the held-out error. Total variation takes half, to keep thin lines."""

_UNFINISHED = 3.2
"""In dB. If the usual prior gains as much from those steps, it is too early to rule a rival out."""

_BY_CHANCE = 12.0
"""A gain of up to this many dB, divided by the number of held-out readings, may be chance."""

_FLAT = 0.63
"""A picture may have flat areas if its mean slope is below this share of the root mean square."""

_SAMPLED = 2**13
"""About so many slopes are looked at."""

_FAILED = 0.6
"""With a held-out error over this share of the contrast, the estimate is too poor to show them."""


class Screen:
    """Tries rivals on the `estimate` of a `pilot` that ran with the `usual` prior."""

    def __init__(self, pilot: Pilot, estimate: Array, usual: str) -> None:
        self._pilot, self._estimate, self._usual = pilot, estimate, usual
        self._errors = pilot.errors(estimate)
        self._error = length(self._errors) / math.sqrt(self._errors.size) / pilot.known.gain

    def passes(self, name: str) -> bool:
        """Whether the built-in prior of this name is worth a trial."""
        if name not in _GAINS:  # A few steps say nothing of a prior for frames or bands.
            return True
        first, *later = _GAINS[name]
        if not self._error or self._first_gain(name) <= first:
            return False
        for least, errors in zip(later, self._steps(name), strict=True):
            if not self._gain(self._at_best(errors)) > least:
                return False
        # In the end the rival must gain by itself. The usual prior is only half way, and gains too.
        gain = self._gain(errors) - _BY_CHANCE / errors.size
        return gain > least and not gain < self._usual_gain < _UNFINISHED

    def _first_gain(self, name: str) -> float:
        if name == "tv":  # Judged by the slopes instead, so that most runs need not compile it.
            has_failed = self._error > _FAILED * self._pilot.known.contrast
            return float(has_failed or _has_flat_areas(self._estimate))
        step = as_prior(registry.built_in("transform", name)).denoise(self._fitted, self._error)
        return self._gain(self._at_best(self._pilot.errors(step)))

    def _steps(self, name: str) -> Iterator[Array]:
        """The held-out errors after 2, 4 and 8 iterations."""
        pilot, prior = self._pilot, as_prior(registry.built_in("transform", name))
        A, known = pilot.problem.operator, replace(pilot.known, noise=0.0)
        first = self._error / (2 if name == "tv" else 1)
        levels = [known.level(prior.schedule(scene_kind(A)), it * first) for it in _SIGMAS]
        problem = replace(pilot.problem, prior=begin(prior, A), start=self._estimate, levels=levels)
        for count, step in enumerate(as_solver("gap").steps(problem), 1):
            if count in (2, 4, 8):
                yield pilot.errors(step.estimate)

    def _at_best(self, errors: Array) -> Array:
        """The errors if the estimate moves only as far towards the one with `errors` as is best."""
        change = self._errors - errors
        share = max(inner(self._errors, change), 0) / (inner(change, change) or 1)
        return np.asarray(self._errors - share * change)

    def _gain(self, errors: Array) -> float:
        """The dB by which these errors are below those of the estimate."""
        size = length(errors)
        return 20 * math.log10(length(self._errors) / size) if size else math.inf

    @cached_property
    def _usual_gain(self) -> float:
        return self._gain([*self._steps(self._usual)][-1])

    @cached_property
    def _fitted(self) -> Array:
        """The estimate, moved onto the readings that the pilot was shown."""
        problem, x = self._pilot.problem, self._estimate
        z = problem.operator.solve_gram(problem.residual(x), self._pilot.levels[-1].rho)
        return np.asarray(x + problem.operator.adjoint(z))


def _has_flat_areas(x: Array) -> bool:
    step = max(x.size // _SAMPLED, 1)
    here = x[:-1:step, :-1]
    slopes = np.hypot(x[1::step, :-1] - here, x[:-1:step, 1:] - here)
    return bool(slopes.sum() < _FLAT * length(slopes) * math.sqrt(slopes.size))
