"""The theorems, on the paper's own matrices and on ones that meet their conditions."""

from collections.abc import Sequence

import numpy as np

from csimaging.analysis import theory
from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.analysis.paper.findings import Claim, Findings, listed
from csimaging.analysis.paper.study import ERROR, Study, solve, sparse_signal
from csimaging.core import registry
from csimaging.core.arrays import Array, length
from csimaging.core.operator import Operator
from csimaging.core.solver import Step
from csimaging.core.stream import Stream
from csimaging.recon.simulate import simulate

_SIZE = 128
_ITERATIONS = 6
"""The error reaches the limit of double precision soon after."""

Guarantees = list[theory.Guarantee]


def run(study: Study) -> Findings:
    papers, tight, traces = zip(*study.each_draw(lambda seed: _draw(study, seed)), strict=True)
    errors, limits = np.moveaxis(np.array(traces), 2, 0)
    certified = np.array([all(each.verdict == "holds" for each in four) for four in tight])
    rates = np.array([[each.bound.best_rate for each in four] for four in tight])
    claims = {
        "conditions": _conditions(papers),
        "bounds": Claim(
            "Where their conditions hold, the four theorems bound the error.",
            f"On a {_SIZE - 1}×{_SIZE} matrix with K = m* = 1, all four are certified and no "
            "iteration exceeds its bound.",
            certified & (errors <= limits).all(axis=(1, 2)),
            f"The error is at most {(errors / limits).max():.2g} of the bound.",
        ),
        "best-rates": Claim(
            "GAP's best guaranteed rate is below AIT's.",
            "On the same matrix, γ* of Theorem 1 is below that of 3, and 2 below 4.",
            (rates[:, :2] < rates[:, 2:]).all(axis=1),
            f"Median γ* of Theorems 1 to 4: {listed(np.median(rates, axis=0), '.2f')}.",
        ),
    }
    return Findings(claims, {"theorems": _chart([each.bound for each in tight[0]], errors, limits)})


def nearly_square(size: int, seed: int) -> Array:
    """A random (N − 1)×N matrix of the rare kind that meets the theorems' conditions.

    Its rows are orthogonal, within 0.1% of unit length, and miss only one direction, which is
    spread evenly over the columns. So δ of order S is about S/N.
    """
    stream = Stream(seed, "paper nearly square")
    start = stream.normal(size * size).reshape(size, size).astype(np.float64)
    start[:, 0] = np.sign(start[:, 0])
    rows = np.linalg.qr(start).Q.T[1:]
    return np.asarray(rows * (1 + 0.002 * (stream.uniform(size - 1) - 0.5))[:, None])


def _draw(study: Study, seed: int) -> tuple[Guarantees, Guarantees, Array]:
    """The theorems on the paper's matrix and on a nearly square one, and runs on the latter."""
    A = registry.operator("matrix", matrix=nearly_square(_SIZE, seed))
    tight = list(theory.guarantees(A, 1).values())
    traces = np.array([_trace(A, guarantee.bound, seed) for guarantee in tight])
    return list(theory.guarantees(study.operator(seed), 20).values()), tight, traces


def _conditions(draws: Sequence[Guarantees]) -> Claim:
    largest = np.median([four[0].bound.eigenvalues.largest for four in draws])
    first = draws[0][0]
    return Claim(
        "The simulations verify the theorems.",
        "The simulations' matrix may meet the conditions of at least one theorem.",
        [any(each.verdict != "refuted" for each in four) for four in draws],
        f"The median e_max is {largest:.2f}, where Theorem 1 allows "
        f"{first.bound.largest_eigenvalue:.3f}. {first.reason}",
    )


def _trace(A: Operator, bound: theory.Bound, seed: int) -> tuple[list[float], list[float]]:
    """The squared errors at the theorem's best step, and the most that it allows them to be."""
    x, alpha = sparse_signal(1, seed, _SIZE), bound.best_step_size
    y = simulate(x, A, snr=60 if bound.noisy else None, seed=seed)
    steps: list[Step] = []
    solver = registry.solver(bound.solver, sparsity=1, step_size=alpha)
    solve(y, A, transform="identity", solver=solver, iterations=_ITERATIONS, callback=steps.append)
    initial, noise = length(x) ** 2, length(y - A.forward(x)) ** 2
    return (
        [length(step.projected - x) ** 2 for step in steps],
        [bound.error(step.iteration, alpha, initial, noise) for step in steps],
    )


def _chart(bounds: list[theory.Bound], errors: Array, limits: Array) -> Chart:
    x = np.arange(_ITERATIONS) + 1
    panels = [
        Panel(
            f"Theorem {bound.theorem}: {bound.solver.upper()}, "
            f"{'60 dB' if bound.noisy else 'no noise'}",
            "Iteration",
            ERROR,
            [
                Series.of_draws("Measured", x, errors[:, at]),
                Series("Bound", x, np.median(limits[:, at], axis=0), guide=True),
            ],
            log_y=True,
        )
        for at, bound in enumerate(bounds)
    ]
    caption = f"{_SIZE - 1}×{_SIZE} matrices, K = m* = 1, at each theorem's best step. Medians."
    return Chart("The theorems where their conditions hold", panels, caption)
