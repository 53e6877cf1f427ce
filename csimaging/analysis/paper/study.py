"""The paper's sparse-signal setting, run over many random draws."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np

from csimaging.analysis.paper.findings import ENOUGH_DRAWS
from csimaging.analysis.paper.lockstep import Lockstep
from csimaging.core import registry
from csimaging.core.arrays import Array
from csimaging.core.errors import DataWarning, InputError
from csimaging.core.operator import Operator
from csimaging.core.processes import in_processes
from csimaging.core.stream import Stream
from csimaging.recon.reconstruct import reconstruct
from csimaging.recon.result import Result
from csimaging.recon.simulate import simulate

M, N = 300, 512
ITERATIONS = 400
SOLVERS = ("gap", "ait")
NOISES = {None: "no noise", 60.0: "60 dB"}
EXACT = 1e-8
"""The squared error at which the paper calls a signal recovered."""
ERROR = "‖w − x*‖²"
_DIVERGED = 1e8
"""The squared error, over the signal's own energy, at which a run is given up."""
_SETTLED = 1e-7
"""A run has stopped moving once the square of a move is this share of the squared error."""

Entries = Literal["gaussian", "binary"]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Case:
    """One setting of the experiment. The defaults are the paper's."""

    solver: str
    nonzeros: int = 20
    sparsity: int | None = None
    """m*, where it differs from K."""
    step_size: float = 1.0
    snr: float | None = None
    entries: Entries = "gaussian"
    goal: float = EXACT
    """A run ends at this squared error."""


@dataclass(frozen=True)
class Runs:
    """‖w_t − x*‖² for each draw and iteration. A run that has ended keeps its last value."""

    errors: Array

    @property
    def final(self) -> Array:
        return self.errors[:, -1]

    def iterations_to(self, goal: float = EXACT) -> Array:
        """How many iterations each draw took to get below `goal`: infinite if it never did."""
        below = self.errors < goal
        return np.where(below.any(axis=1), below.argmax(axis=1) + 1, np.inf)

    def summary(self, goal: float = EXACT) -> str:
        """How many draws got below `goal`, and how soon."""
        counts = self.iterations_to(goal)
        if not len(reached := counts[np.isfinite(counts)]):
            return "no draw"
        return f"{len(reached)} of {len(counts)} in a median of {np.median(reached):g} iterations"


@dataclass
class Study:
    """The draws that all experiments share. A case is run once, however many ask for it."""

    draws: int = ENOUGH_DRAWS
    seed: int = 0
    picture: Array | None = None
    """A grey scene in 0..255 for the image experiment. The default is scikit-image's camera."""
    quick: bool = False
    progress: Callable[[float], None] = lambda share: None
    _runs: dict[Case, Runs] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.draws < 1 or self.seed < 0:
            raise InputError(
                f"Give 1 or more draws and a seed of 0 or more, not {self.draws} and {self.seed}."
            )

    def each_draw(self, work: Callable[[int], Item], until: float = 1.0) -> list[Item]:
        """`work` for each seed, with progress from zero to `until`."""
        found, seeds = [], range(self.seed, self.seed + self.draws)
        for result in in_processes([partial(work, seed) for seed in seeds]):
            found.append(result)
            self.progress(until * len(found) / self.draws)
        return found

    def matrix(self, seed: int, entries: Entries = "gaussian") -> Array:
        """A float64 M×N matrix with entries of N(0, 1/M), or of ±1/√M."""
        stream = Stream(seed, f"paper {entries}")
        values = stream.normal(M * N) if entries == "gaussian" else 2.0 * stream.bits(M * N) - 1
        return np.asarray(values.reshape(M, N).astype(np.float64) / math.sqrt(M))

    def operator(self, seed: int, entries: Entries = "gaussian") -> Operator:
        """That matrix as an operator."""
        return registry.operator("matrix", matrix=self.matrix(seed, entries))

    def prepare(self, cases: Sequence[Case]) -> None:
        """Run `cases` a draw at a time. Those that share a matrix and a solver run together."""
        groups: dict[tuple[str, Entries], list[Case]] = {}
        for case in dict.fromkeys(cases):
            if case not in self._runs:
                groups.setdefault((case.solver, case.entries), []).append(case)
        draws = self.each_draw(
            lambda seed: {key: self._squared_errors(group, seed) for key, group in groups.items()}
        )
        for key, group in groups.items():
            errors = np.stack([draw[key] for draw in draws], axis=1)
            self._runs |= dict(zip(group, map(Runs, errors), strict=True))

    def _squared_errors(self, cases: Sequence[Case], seed: int) -> Array:
        """‖w_t − x*‖² from t = 1. A run ends once it meets its goal, stops moving or diverges."""
        matrix = self.matrix(seed, cases[0].entries)
        A, solver = registry.operator("matrix", matrix=matrix), Lockstep(cases[0].solver, matrix)
        x = np.array([sparse_signal(case.nonzeros, seed) for case in cases])
        y = [simulate(row, A, snr=case.snr, seed=seed) for row, case in zip(x, cases, strict=True)]
        back, steps = solver.back_projected(np.array(y)), np.array([it.step_size for it in cases])
        kept = np.array([case.sparsity or case.nonzeros for case in cases])
        goals, most = np.array([case.goal for case in cases]), _DIVERGED * _squares(x)
        errors, going = np.empty((len(cases), ITERATIONS)), np.arange(len(cases))
        w = theta = np.zeros_like(x)
        for t in range(ITERATIONS):
            before, (w, theta) = w, solver.step(theta, back[going], steps[going], kept[going])
            now = _squares(w - x[going])
            errors[going, t:] = now[:, None]
            goes_on = (goals[going] <= now) & (now < most[going])
            goes_on &= _squares(w - before) >= _SETTLED * now
            going, w, theta = going[goes_on], w[goes_on], theta[goes_on]
            if not going.size:
                break
        return errors

    def __getitem__(self, case: Case) -> Runs:
        if case not in self._runs:
            self.prepare([case])
        return self._runs[case]


def sparse_signal(nonzeros: int, seed: int, size: int = N) -> Array:
    """Standard normal entries at `nonzeros` random places."""
    stream, signal = Stream(seed, "paper signal", nonzeros), np.zeros(size)
    signal[stream.permutation(size)[:nonzeros]] = stream.normal(nonzeros)
    return signal


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def solve(y: Array, A: Operator, **options: Any) -> Result:
    """`reconstruct`, except that Ctrl-C ends the study: an unfinished run would bias it.

    A run that fails to explain its measurements is a finding here, and draws no warning.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        result = reconstruct(y, A, **options)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return result
