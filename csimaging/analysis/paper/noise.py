"""The paper's noise estimate at several m*, beside the debiased `Result.noise_std`.

The estimate is the residual y − Aθ. The soft threshold's bias swells it, and the coefficients that
are kept fit some of the noise, which shrinks it. Which of the two prevails depends on m*.
"""

import math

import numpy as np

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.analysis.paper.findings import Claim, Findings
from csimaging.analysis.paper.lockstep import Lockstep
from csimaging.analysis.paper.study import M, Study, solve, sparse_signal
from csimaging.analysis.theory import estimate_noise
from csimaging.core import registry
from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator
from csimaging.core.solver import Step
from csimaging.recon.simulate import simulate

LEVELS = np.array([1e-5, 1e-4, 1e-3, 1e-2, 3e-2])
"""Standard deviations of the noise. A measurement's own is about 0.26."""
KEPT = np.array([20, 40, 60, 70, 80, 100])
"""The values of m*. The signal has K = 20 nonzeros."""
_ACCURATE = 0.9, 1.15
"""The range of estimate / truth that counts as accurate."""
_ITERATIONS = 150


def run(study: Study) -> Findings:
    draws = study.each_draw(lambda seed: _estimates(study, seed))
    # Each is draws × m* × levels, over the truth.
    printed, debiased = np.moveaxis(np.array(draws), -1, 0) / LEVELS
    medians = np.median(printed, axis=(0, 2))
    best = int(np.lexsort((-np.abs(medians - 1), _accurate(printed).sum(axis=0)))[-1])
    claims = {
        "noise-printed": _claim(
            "A(w − θ)/α estimates the noise accurately over a large range, given a suitable m*.",
            printed[:, best],
            KEPT[best],
            f" The median goes from {medians[0]:.2f} at m* = {KEPT[0]} to {medians[-1]:.2f} at "
            f"m* = {KEPT[-1]}.",
        ),
        "noise-printed-at-k": _claim(
            "It is also accurate at m* = K, which the paper's other experiments use.",
            printed[:, 0],
            KEPT[0],
        ),
        "noise-debiased": _claim(
            "Not in the paper: Result.noise_std, from a refit, is accurate.",
            debiased[:, 0],
            KEPT[0],
        ),
    }
    return Findings(claims, {"noise": _chart(printed, debiased, best)})


def _estimates(study: Study, seed: int) -> Array:
    """m* × levels × 2: the paper's estimate, and `Result.noise_std`."""
    matrix, x = study.matrix(seed), sparse_signal(20, seed)
    A, gap = registry.operator("matrix", matrix=matrix), Lockstep("gap", matrix)
    snrs = 20 * np.log10(length(A.forward(x)) / (LEVELS * math.sqrt(M)))
    y = np.array([simulate(x, A, snr=snr, seed=seed) for snr in snrs.tolist()] * len(KEPT))
    back, kept = gap.back_projected(y), KEPT.repeat(len(LEVELS))
    theta = np.zeros_like(back)
    for _ in range(_ITERATIONS - 1):
        theta = gap.step(theta, back, np.ones(len(y)), kept)[1]
    estimates = [_last_step(A, *run) for run in zip(y, theta, kept.tolist(), strict=True)]
    return np.reshape(estimates, (len(KEPT), len(LEVELS), 2))


def _last_step(A: Operator, y: Array, theta: Array, kept: int) -> tuple[float, float]:
    """The two estimates, from one more iteration by the solver itself."""
    steps: list[Step] = []
    solver = registry.solver("gap", sparsity=kept)
    result = solve(
        y, A, transform="identity", solver=solver, start=theta, iterations=1, callback=steps.append
    )
    printed = estimate_noise(A, steps[0].projected, theta)
    return float(printed.std()), result.noise_std or math.nan


def _accurate(ratios: Array) -> Array:
    """Whether estimates over the truth are close to one at all the levels, on the last axis."""
    low, high = _ACCURATE
    return np.asarray(((low <= ratios) & (ratios <= high)).all(axis=-1))


def _claim(statement: str, ratios: Array, kept: int, sweep: str = "") -> Claim:
    low, high = _ACCURATE
    return Claim(
        statement,
        f"At m* = {kept} it is {low} to {high} times the truth at {len(LEVELS)} levels from 1e-5 "
        "to 0.03.",
        _accurate(ratios),
        f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f} times the truth, "
        f"with a median of {np.nanmedian(ratios):.2f}.{sweep}",
    )


def _chart(printed: Array, debiased: Array, best: int) -> Chart:
    by_level = [
        Series.of_draws(f"The paper's estimate, m* = {KEPT[at]}", LEVELS, printed[:, at] * LEVELS)
        for at in sorted({0, best})
    ]
    by_level += [
        Series.of_draws("Result.noise_std", LEVELS, debiased[:, 0] * LEVELS),
        Series("Truth", LEVELS, LEVELS, guide=True),
    ]
    by_kept = [
        Series.of_draws("The paper's estimate", KEPT, np.median(printed, axis=2)),
        Series.of_draws("Result.noise_std", KEPT, np.median(debiased, axis=2)),
        Series("Truth", KEPT, np.ones(len(KEPT)), guide=True),
    ]
    deviation = "standard deviation"
    panels = [
        Panel("By level", f"True {deviation}", f"Estimated {deviation}", by_level, True, True),
        Panel("By m*", "m*", "Estimate / truth", by_kept),
    ]
    caption = "GAP at K = 20 and α = 1. Medians and quartiles of the draws."
    return Chart("Noise estimation", panels, caption)
