"""Error by iteration, for three steps, three sparsities and two kinds of matrix."""

from dataclasses import replace
from itertools import product

import numpy as np

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.analysis.paper.findings import Claim, Findings
from csimaging.analysis.paper.study import ERROR, EXACT, NOISES, SOLVERS, Case, Runs, Study
from csimaging.core.arrays import Array

STEPS = (0.9, 1.0, 1.1)
_GAP, _AIT = Case("gap"), Case("ait")
_BINARY = Case("gap", entries="binary")
CHARTS = {
    f"convergence-{case.entries}-k{nonzeros}": replace(case, nonzeros=nonzeros)
    for case, nonzeros in product((_GAP, _BINARY), (20, 15, 35))
}
_SHOWN = 200
"""The most iterations that a chart shows."""
_NEAR_FLOOR = 1e-3
"""The squared error at which speeds are compared at 60 dB, where no run reaches `EXACT`."""


def run(study: Study) -> Findings:
    study.prepare(
        [
            replace(case, solver=solver, step_size=step, snr=snr)
            for case, solver, step, snr in product(CHARTS.values(), SOLVERS, STEPS, NOISES)
        ]
    )
    return Findings(claims(study), {name: _chart(study, case) for name, case in CHARTS.items()})


def claims(study: Study) -> dict[str, Claim]:
    return {
        "gap-linear": _linear(study, _GAP, "GAP converges linearly for α = 0.9, 1 and 1.1."),
        "ait-linear": _linear(study, _AIT, "AIT converges linearly for α = 0.9, 1 and 1.1."),
        "gap-40": _about(study, _GAP, 40),
        "ait-60": _about(study, _AIT, 60),
        "gap-faster": _faster(study, _GAP, EXACT, "GAP converges faster than AIT at every step."),
        "gap-faster-noisy": _faster(
            study, replace(_GAP, snr=60), _NEAR_FLOOR, "GAP is also faster at 60 dB."
        ),
        "gap-lower-floor": _lower_floor(study),
        "binary-linear": _linear(study, _BINARY, "GAP converges linearly with a binary matrix."),
        "binary-faster": _faster(study, _BINARY, EXACT, "GAP is faster with a binary matrix."),
        "k15": _recovery(study, 15, True, "At K = 15 both GAP and AIT work well."),
        "k35": _recovery(study, 35, False, "At K = 35 GAP recovers the signal and AIT fails."),
    }


def _by_step(study: Study, case: Case, solver: str) -> list[Runs]:
    return [study[replace(case, solver=solver, step_size=step)] for step in STEPS]


def _linear(study: Study, case: Case, statement: str) -> Claim:
    runs = _by_step(study, case, case.solver)
    fits = np.array([[_straightness(errors) for errors in each.errors] for each in runs])
    reached = min(np.count_nonzero(each.final < EXACT) for each in runs)
    return Claim(
        statement,
        "At all three steps the error reaches 1e-8, and its logarithm fits a line with R² > 0.9.",
        (fits > 0.9).all(axis=0),
        f"At the worst step, {reached} of {study.draws} draws reach 1e-8"
        + (f", with a median R² of {np.median(fits[fits > 0]):.3f}." if fits.any() else "."),
    )


def _straightness(errors: Array) -> float:
    """R² of a line through the log of the error on its way to 1e-8: zero if it never arrives."""
    if errors[-1] >= EXACT:
        return 0.0
    descent = np.log(errors[: np.argmax(errors < EXACT) + 1])
    return float(np.corrcoef(np.arange(len(descent)), descent)[0, 1] ** 2)


def _about(study: Study, case: Case, iterations: int) -> Claim:
    return Claim(
        f"{case.solver.upper()} reaches an error of 1e-8 in about {iterations} iterations.",
        f"At α = 1 it takes at most {1.5 * iterations:g}, half as many again.",
        study[case].iterations_to() <= 1.5 * iterations,
        f"{study[case].summary()}.",
    )


def _faster(study: Study, case: Case, goal: float, statement: str) -> Claim:
    gap, ait = (
        np.array([runs.iterations_to(goal) for runs in _by_step(study, case, solver)])
        for solver in SOLVERS
    )
    return Claim(
        statement,
        f"At all three steps GAP reaches an error of 1e{np.log10(goal):.0f} before AIT does.",
        (gap < ait).all(axis=0),
        f"At α = 1, GAP: {study[case].summary(goal)}. "
        f"AIT: {study[replace(case, solver='ait')].summary(goal)}.",
    )


def _lower_floor(study: Study) -> Claim:
    gap, ait = (
        np.array([runs.final for runs in _by_step(study, replace(_GAP, snr=60), solver)])
        for solver in SOLVERS
    )
    return Claim(
        "Under noise, GAP settles at a smaller error than AIT.",
        "At 60 dB and all three steps, GAP's last error is the smaller.",
        (gap < ait).all(axis=0),
        f"Median at α = 1: GAP {np.median(gap[1]):.1e}, AIT {np.median(ait[1]):.1e}.",
    )


def _recovery(study: Study, nonzeros: int, ait_works: bool, statement: str) -> Claim:
    gap, ait = (study[Case(solver, nonzeros)] for solver in SOLVERS)
    return Claim(
        statement,
        f"At α = 1 GAP reaches 1e-8, and AIT does {'too' if ait_works else 'not'}.",
        (gap.final < EXACT) & ((ait.final < EXACT) == ait_works),
        f"GAP: {gap.summary()}. AIT: {ait.summary()}.",
    )


def _chart(study: Study, case: Case) -> Chart:
    def series(solver: str, step: float, snr: float | None) -> Series:
        errors = study[replace(case, solver=solver, step_size=step, snr=snr)].errors
        count = min(int(np.sum(np.median(errors, axis=0) >= EXACT)) + 1, _SHOWN)
        return Series.of_draws(solver.upper(), np.arange(count) + 1, errors[:, :count])

    panels = [
        Panel(
            f"α = {step:g}, {NOISES[snr]}",
            "Iteration",
            ERROR,
            [series(solver, step, snr) for solver in SOLVERS],
            log_y=True,
            y_limits=(EXACT, 1e4),
        )
        for snr, step in product(NOISES, STEPS)
    ]
    return Chart(
        f"Convergence: {case.entries.capitalize()} matrix, K = m* = {case.nonzeros}",
        panels,
        "Medians and quartiles of the draws. A line that leaves the top has diverged.",
    )
