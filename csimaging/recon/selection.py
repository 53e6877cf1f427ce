"""The choice of a prior, where the user named none.

The usual prior for the kind of scene runs its pilot first. A rival that passes `screening` is then
solved in full without some of the readings, and takes over if it predicts those better.
"""

import math
from dataclasses import replace

import numpy as np

from csimaging.core import registry
from csimaging.core.arrays import length
from csimaging.core.operator import Operator, flat_response, scene_kind
from csimaging.recon.adapters import default_transform
from csimaging.recon.holdout import without_brightness
from csimaging.recon.sampling import samples
from csimaging.recon.screening import POINTS, Screen
from csimaging.recon.sliding import is_sliding_mask
from csimaging.recon.tuning import Tuning
from csimaging.recon.validation import FOLDS, Candidate, brightest_strip, compare

_SUITS = {
    "tv": "flat areas with sharp edges",
    POINTS: "points on a constant background",
    "dct": "tones, fringes and lattices",
    "wavelet": "smooth stretches with a few breaks",
    "patch-dct": "local texture",
    "spectral": "bands of a spectrum",
}
_OF_PICTURES = "tv", POINTS, "dct"
_OF_SIGNALS = "wavelet", "patch-dct", *_OF_PICTURES

_SOLVED = 0.01
"""With a held-out error below this share of the contrast, a signal needs no other prior."""

_ENOUGH_READINGS, _ENOUGH_UNKNOWNS = 2**15, 2**19
"""A trial runs on a strip of the scene that has no more than about so many."""

_ENOUGH_HELD = 2**10
"""It holds out further folds, if need be, up to so many readings."""


class Choice(str):
    """The name of a prior that the readings chose, and not the user."""

    @property
    def note(self) -> str:
        """What to tell the user, if it is not the usual prior."""
        suits = _SUITS[self.removeprefix("csimaging/")]
        return f"Chose the prior {self}, which suits {suits}. It predicts held-out readings best."


def rivals_of(camera: Operator) -> tuple[str, ...]:
    """The priors that may take the place of the camera's usual one."""
    kind = scene_kind(camera)
    if camera.default_transform:
        return ()
    if kind in ("grey", "colour"):
        return () if is_sliding_mask(camera) else _OF_PICTURES
    if kind == "signal":
        return _OF_SIGNALS if len(camera.input_shape) == 1 else ()
    if camera.scene is None and len(camera.input_shape) == 3:
        return "spectral", "patch-dct", *_OF_PICTURES
    # Between sparse samples there is no motion to be seen.
    return ("patch-dct",) if kind == "video" and samples(camera) else ()


def chosen_prior(usual: Candidate, tuning: Tuning) -> Choice:
    """The best prior for the readings of the `usual` candidate, whose `tuning` is done."""
    camera, name = usual.operator, default_transform(usual.operator)
    usual = replace(usual, transform=name, in_full=True)
    if not (rivals := _worth_a_trial(usual, tuning)):
        return Choice(name)
    enough = min(_ENOUGH_READINGS, round(tuning.known.ratio * _ENOUGH_UNKNOWNS))
    if strip := brightest_strip(usual.readings, camera, enough):
        usual = usual.window(*strip)
    best, folds = usual, min(math.ceil(FOLDS * _ENOUGH_HELD / usual.folds.size), FOLDS)
    for rival in rivals:
        candidate = replace(usual, transform=registry.built_in("transform", rival))
        if compare(best, candidate, folds=folds).gain_db > 0:
            best = candidate
    return Choice(best.transform)


def _worth_a_trial(usual: Candidate, tuning: Tuning) -> list[str]:
    if not (rivals := [*rivals_of(usual.operator)]):
        return []
    if scene_kind(usual.operator) == "signal":
        # Signals differ too much for a few steps to tell, and are cheap to solve.
        return [] if _is_sparse(usual, tuning) else rivals
    if tuning.pilot is None:
        return []
    screen = Screen(tuning.pilot, tuning.problem.start, str(usual.transform))
    rivals = [*filter(screen.passes, rivals)]
    # Points that a lens has blurred are small flat areas.
    return rivals + ["tv"] * (POINTS in rivals and "tv" not in rivals)


def _is_sparse(usual: Candidate, tuning: Tuning) -> bool:
    """Whether a few spikes explain a signal. It may take all the readings to find them."""
    known, count = tuning.known, tuning.problem.measurements.size
    if count < 2 * FOLDS or known.error <= _SOLVED * known.contrast:
        return True
    sizes = np.abs(x := usual.estimate())
    # Under 0/1 patterns the readings are nearly all brightness, which any estimate explains.
    y, light = tuning.problem.measurements, flat_response(tuning.problem.operator)
    fits = length(tuning.problem.residual(x)) < length(without_brightness(y, light)) / 3
    few = min(count / 2, x.size / 4)  # More spikes would nearly fit any signal.
    return bool(fits and np.count_nonzero(sizes > _SOLVED * sizes.max()) <= few)
