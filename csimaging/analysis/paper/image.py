"""A picture from 10% Gaussian measurements, under the DCT of overlapping patches."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.analysis.paper.findings import Claim, Findings
from csimaging.analysis.paper.study import ERROR, NOISES, SOLVERS, Study, solve
from csimaging.core import registry
from csimaging.core.arrays import Array, length, require_memory
from csimaging.core.errors import InputError
from csimaging.core.metrics import psnr
from csimaging.core.solver import Step
from csimaging.recon.simulate import simulate

_RUNS = list(product(NOISES, SOLVERS))
PICTURES = ("image-truth", *(f"image-{name}{'-60db' if snr else ''}" for snr, name in _RUNS))

_FULL, _SMALL, _LEAST = 256, 64, 16
_RATIO = 0.1
_ITERATIONS = 100
_KEPT = 0.25
"""m*, as a share of the coefficients. The paper gives none for pictures."""


def check(study: Study) -> None:
    """Raise now whatever `InputError` the experiment would raise later."""
    side = _side(study, _SMALL if study.quick else _FULL)
    if side < _LEAST:
        raise InputError(
            f"The picture's shorter side is {side} pixels. Name one of at least {_LEAST}."
        )
    count = round(_RATIO * side**2)
    require_memory(4 * count * (side**2 + 2 * count), "The image experiment", "Use --quick.")


def run(study: Study) -> Findings:
    """The verdicts come from many draws at 64×64. The figures come from one, at full size."""
    check(study)
    truth, full = _square(study, _SMALL), _square(study, _SMALL if study.quick else _FULL)
    share = 1.0 if len(full) == len(truth) else 0.2
    draws = study.each_draw(lambda seed: _draw(truth, seed), until=share)
    scores = np.array([[trial.psnr[-1] for trial in draw] for draw in draws])
    claims = {
        f"image{'-noisy' if snr else ''}": _claim(noise, len(truth), *scores.T[2 * at : 2 * at + 2])
        for at, (snr, noise) in enumerate(NOISES.items())
    }
    shown = draws[0]
    if share < 1:
        truth = full
        shown = _draw(full, study.seed, lambda done: study.progress(share + (1 - share) * done))
    pictures = [("Truth", truth)] + [
        (f"{solver.upper()}, {NOISES[snr]}: PSNR {trial.psnr[-1]:.1f} dB", trial.image)
        for (snr, solver), trial in zip(_RUNS, shown, strict=True)
    ]
    return Findings(
        claims,
        {"image": _chart(shown, len(truth))},
        {
            name: (caption, np.rint(pixels.clip(0, 255)).astype(np.uint8))
            for name, (caption, pixels) in zip(PICTURES, pictures, strict=True)
        },
    )


class _Trial:
    """One reconstruction, scored as it goes."""

    def __init__(self, truth: Array) -> None:
        self._truth = truth
        self.psnr: list[float] = []
        self.errors: list[float] = []
        self.image = np.zeros_like(truth)

    def score(self, step: Step) -> None:
        self.psnr.append(psnr(self._truth, step.estimate, 255))
        self.errors.append(length(step.projected - self._truth) ** 2)
        self.image = step.estimate


def _draw(
    truth: Array, seed: int, progress: Callable[[float], None] = lambda share: None
) -> list[_Trial]:
    """Both solvers at their default steps, 1 and 1/‖A‖². At α = 1, AIT diverges on this matrix."""
    A = registry.operator("gaussian", shape=truth.shape, ratio=_RATIO, seed=seed)
    prior = registry.transform("patch-dct", stride=2)
    steps = {"gap": 1.0, "ait": 1 / A.norm() ** 2}

    def advance(trial: _Trial, step: Step) -> None:
        trial.score(step)
        progress(sum(len(trial.psnr) for trial in trials) / (len(trials) * _ITERATIONS))

    trials = [_Trial(truth) for _ in _RUNS]
    for (snr, name), trial in zip(_RUNS, trials, strict=True):
        y = simulate(truth, A, snr=snr, seed=seed)
        solve(
            y,
            A,
            transform=prior,
            solver=registry.solver(name, sparsity=_KEPT, step_size=steps[name]),
            start=A.first_guess(y),
            iterations=_ITERATIONS,
            callback=partial(advance, trial),
        )
    return trials


def _scene(study: Study) -> Array:
    from skimage.data import camera

    return np.asarray(camera() if study.picture is None else study.picture, np.float32)


def _side(study: Study, most: int) -> int:
    return int(min(most, *_scene(study).shape))


def _square(study: Study, most: int) -> Array:
    """The picture's central square, reduced to at most `most` pixels a side."""
    from skimage.transform import resize_local_mean

    scene = _scene(study)
    short, side = min(scene.shape), _side(study, most)
    top, left = ((length - short) // 2 for length in scene.shape)
    square = scene[top : top + short, left : left + short]
    return np.asarray(resize_local_mean(square, (side, side), preserve_range=True), np.float32)


def _claim(noise: str, side: int, gap: Array, ait: Array) -> Claim:
    return Claim(
        f"GAP reconstructs a picture better than AIT ({noise}).",
        f"On the picture at {side}×{side}, GAP has the higher PSNR after {_ITERATIONS} iterations.",
        gap > ait,
        f"Median PSNR: GAP {np.median(gap):.1f} dB, AIT {np.median(ait):.1f} dB.",
    )


def _chart(trials: list[_Trial], side: int) -> Chart:
    x, panels = np.arange(_ITERATIONS) + 1, []
    for snr, noise in NOISES.items():
        runs = {name.upper(): trials[_RUNS.index((snr, name))] for name in SOLVERS}
        scores = [Series(label, x, trial.psnr) for label, trial in runs.items()]
        errors = [Series(label, x, trial.errors) for label, trial in runs.items()]
        panels += [
            Panel(f"PSNR, {noise}", "Iteration", "PSNR (dB)", scores),
            Panel(f"Error, {noise}", "Iteration", ERROR, errors, log_y=True),
        ]
    return Chart(
        f"A {side}×{side} picture from 10% Gaussian measurements",
        panels,
        "One draw of the paper's iteration, not of the tuned default. The paper leaves these open: "
        f"8×8 patches 2 pixels apart, m* at {_KEPT:.0%} of the coefficients, each patch's mean "
        "spared, a flat start, and α = 1 for GAP and 1/‖A‖² for AIT.",
    )
