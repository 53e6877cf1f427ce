"""Recovery as one setting varies: m*, K or the step."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.analysis.paper.findings import Claim, Findings, listed
from csimaging.analysis.paper.study import ERROR, ITERATIONS, NOISES, SOLVERS, Case, Study
from csimaging.core.arrays import Array

_GOALS = {None: 1e-6, 60.0: 1e-1}
"""The errors at which the paper ends the runs of its m* sweep, by SNR."""
_RECOVERED = "Recovered means an error below 1e-6 without noise and below 0.1 at 60 dB."

_KEPT = (20, 30, 40, 50, 56, 62, 70, 80, 100)
_NONZEROS = (5, 10, 15, 20, 25, 30, 35, 42, 50, 60)
_STEPS = (0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 1.9, 1.99)


class _Sweep:
    """Both solvers, with and without noise, at each value of one setting."""

    def __init__(
        self,
        study: Study,
        symbol: str,
        values: Sequence[int],
        sizes: Callable[[int], Sequence[int]],
    ) -> None:
        """`sizes` gives K and m* for a value."""
        self._symbol, self._values = symbol, values
        cases = {}
        for solver, snr, value in product(SOLVERS, NOISES, values):
            nonzeros, sparsity = sizes(value)
            cases[solver, snr, value] = Case(solver, nonzeros, sparsity, snr=snr, goal=_GOALS[snr])
        study.prepare(list(cases.values()))
        self._final = {key: study[case].final for key, case in cases.items()}

    def claim(self, statement: str, solver: str, low: int, high: int, works: bool = True) -> Claim:
        """That `solver` recovers the signal at every value from `low` to `high`, or at none."""
        values = [value for value in self._values if low <= value <= high]
        recovered = np.array([self._recovered(solver, snr, values) for snr in NOISES])
        clean, noisy = (self._in_words(values, outcomes, works) for outcomes in recovered)
        return Claim(
            statement,
            f"It recovers the signal at {'each' if works else 'none'} of "
            f"{self._symbol} = {listed(values)}, with and without noise.",
            (recovered == works).all(axis=(0, 2)),
            f"Without noise, {clean}. At 60 dB, {noisy}.",
        )

    def _in_words(self, values: Sequence[int], recovered: Array, works: bool) -> str:
        """How many draws were `recovered` at each value, naming only those against the claim."""
        usual, draws = "all" if works else "none", len(recovered)
        odd = [
            f"{count} at {self._symbol} = {value}"
            for value, count in zip(values, recovered.sum(axis=0), strict=True)
            if count != works * draws
        ]
        if not odd:
            return f"it recovers {usual} of the {draws} draws at every value"
        rest = f", and {usual} at the other values" * (len(odd) < len(values))
        return f"of {draws} draws it recovers {listed(odd, 's')}{rest}"

    def chart(self, title: str) -> Chart:
        x, panels = self._values, []
        for snr, noise in NOISES.items():
            shares = [
                Series(solver.upper(), x, 100 * self._recovered(solver, snr, x).mean(axis=0))
                for solver in SOLVERS
            ]
            errors = [
                Series.of_draws(solver.upper(), x, self._errors(solver, snr, x))
                for solver in SOLVERS
            ]
            panels += [
                Panel(f"Last error, {noise}", self._symbol, ERROR, errors, log_y=True),
                Panel(f"Recovered, {noise}", self._symbol, "Draws (%)", shares, y_limits=(-4, 104)),
            ]
        return Chart(title, panels, f"{_RECOVERED} A run ends there. Gaussian matrix, α = 1.")

    def _errors(self, solver: str, snr: float | None, values: Sequence[int]) -> Array:
        return np.column_stack([self._final[solver, snr, value] for value in values])

    def _recovered(self, solver: str, snr: float | None, values: Sequence[int]) -> Array:
        return self._errors(solver, snr, values) < _GOALS[snr]


def kept(study: Study) -> Findings:
    sweep = _Sweep(study, "m*", _KEPT, lambda sparsity: (20, sparsity))
    claims = {
        "gap-to-62": sweep.claim("At K = 20, GAP works for m* from 20 to 62.", "gap", 20, 62),
        "ait-to-62": sweep.claim("At K = 20, AIT works for m* from 20 to 62.", "ait", 20, 62),
        "gap-past-62": sweep.claim("GAP still works for m* above 62.", "gap", 63, 100),
        "ait-past-62": sweep.claim("AIT diverges for m* above 62.", "ait", 63, 100, works=False),
    }
    return Findings(claims, {"m-sweep": sweep.chart("The choice of m*, at K = 20")})


def nonzeros(study: Study) -> Findings:
    sweep = _Sweep(study, "K", _NONZEROS, lambda count: (count, count))
    claims = {
        "ait-to-20": sweep.claim("AIT gives good estimates up to K = 20.", "ait", 1, 20),
        "gap-to-42": sweep.claim("GAP gives good estimates up to K = 42.", "gap", 1, 42),
    }
    return Findings(claims, {"k-sweep": sweep.chart("The signal's sparsity K, with m* = K")})


def steps(study: Study) -> Findings:
    cases = [Case("gap", step_size=step) for step in _STEPS]
    study.prepare(cases)
    usual, long = study[Case("gap")], study[Case("gap", step_size=1.9)]
    claim = Claim(
        "A longer step can make GAP faster, even as α approaches 2.",
        "GAP reaches 1e-8 sooner at α = 1.9 than at α = 1.",
        long.iterations_to() < usual.iterations_to(),
        f"α = 1.9: {long.summary()}. α = 1: {usual.summary()}.",
    )
    counts = np.column_stack([study[case].iterations_to() for case in cases])
    series = Series.of_draws("GAP", _STEPS, np.minimum(counts, ITERATIONS))
    chart = Chart(
        "Steps near 2",
        [Panel("Gaussian matrix, K = m* = 20", "α", "Iterations to 1e-8", [series])],
        f"Median and quartiles. A draw that never gets there counts as {ITERATIONS}.",
    )
    return Findings({"long-steps": claim}, {"steps": chart})
