"""The paper's noise estimate, beside the debiased `Result.noise_std`."""

import math
from collections import deque

import numpy as np

import csimaging as cs
from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.analysis.paper.findings import Claim, Findings
from csimaging.analysis.paper.study import M, Study, solve, sparse_signal
from csimaging.analysis.theory import estimate_noise
from csimaging.core.arrays import Array, length

LEVELS = np.array([1e-5, 1e-4, 1e-3, 1e-2, 3e-2])
"""Standard deviations of the noise. A measurement's own is about 0.26."""
_ACCURATE = 0.9, 1.15
_ITERATIONS = 150


def run(study: Study) -> Findings:
    draws = [
        [_estimates(study, seed, level) for level in LEVELS] for seed in study.track(study.seeds)
    ]
    printed, debiased = np.moveaxis(np.array(draws), -1, 0)
    claims = {
        "noise-printed": _claim(
            "A(w − θ)/α estimates the noise accurately over a large range.", printed
        ),
        "noise-debiased": _claim(
            "Not in the paper: Result.noise_std, from a refit, is accurate.", debiased
        ),
    }

    def panel(title: str, y_label: str, unit: Array, log_y: bool) -> Panel:
        series = [
            Series.of_draws("The paper's estimate", LEVELS, printed / unit),
            Series.of_draws("Result.noise_std", LEVELS, debiased / unit),
            Series("Truth", LEVELS, LEVELS / unit, guide=True),
        ]
        return Panel(title, "True standard deviation", y_label, series, log_x=True, log_y=log_y)

    panels = [
        panel("Estimate", "Estimated standard deviation", np.ones_like(LEVELS), log_y=True),
        panel("Against the truth", "Estimate / truth", LEVELS, log_y=False),
    ]
    caption = "GAP at K = m* = 20 and α = 1. Medians and quartiles of the draws."
    return Findings(claims, {"noise": Chart("Noise estimation", panels, caption)})


def _estimates(study: Study, seed: int, level: float) -> tuple[float, float]:
    A, x = study.operator(seed), sparse_signal(20, seed)
    snr = 20 * math.log10(length(A.forward(x)) / (level * math.sqrt(M)))
    last: deque[cs.Step] = deque(maxlen=2)
    result = solve(
        cs.simulate(x, A, snr=snr, seed=seed),
        A,
        transform="identity",
        solver=cs.solver("gap", sparsity=20),
        iterations=_ITERATIONS,
        callback=last.append,
    )
    printed = estimate_noise(A, last[1].projected, last[0].estimate)
    return float(printed.std()), result.noise_std or math.nan


def _claim(statement: str, estimates: Array) -> Claim:
    ratios, (low, high) = estimates / LEVELS, _ACCURATE
    return Claim(
        statement,
        f"It is {low} to {high} times the truth at {len(LEVELS)} levels from 1e-5 to 0.03.",
        ((low <= ratios) & (ratios <= high)).all(axis=1),
        f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f} times the truth, "
        f"with a median of {np.nanmedian(ratios):.2f}.",
    )
