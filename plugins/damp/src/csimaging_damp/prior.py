"""The prior together with its Onsager coefficient, div D(r)/M."""

import copy
from dataclasses import replace

import numpy as np

import csimaging as cs

_NUDGE = 0.1
"""The probe's size, over σ. A tiny one would miss the jumps of a hard threshold."""
_UNSTABLE = 1.3
"""A coefficient above one lets more noise through than the readings can remove. This limit
leaves room for the error of the estimate."""
_LARGEST = 0.95
_NOTCH, _NOTCHES = 1.1, 12


class ProbedPrior:
    """Estimates the divergence by Monte Carlo: ⟨b, D(r + εb) − D(r)⟩/ε for random signs b."""

    def __init__(self, problem: cs.Problem) -> None:
        self._problem = problem
        # A prior may keep state between iterations, so the nudged scenes go to a twin.
        try:
            self._twin = replace(problem, prior=copy.deepcopy(problem.prior))
        except TypeError:  # It holds something that cannot be copied, such as a lock.
            self._twin = problem
        signs = np.random.RandomState(1).choice([-1, 1], problem.start.shape)
        self._probe = signs.astype(problem.start.dtype)
        self._notch = 0

    def apply(self, r: cs.Array, sigma: float) -> tuple[cs.Array, float]:
        """D(r, σ) and the coefficient. A prior too weak for so few readings is turned up."""
        if not sigma:
            return self._problem.clip(r), 0.0
        nudge = _NUDGE * sigma
        for notch in range(max(self._notch - 1, 0), _NOTCHES + 1):
            self._notch, strength = notch, sigma * _NOTCH**notch
            denoised = self._problem.denoise(r, strength)
            moved = self._twin.denoise(r + nudge * self._probe, strength) - denoised
            divergence = float(np.sum(self._probe * moved, dtype=np.float64)) / nudge
            if (onsager := divergence / self._problem.measurements.size) <= _UNSTABLE:
                break
        return denoised, min(max(onsager, 0.0), _LARGEST)
